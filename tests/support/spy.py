"""Run the command line with every MPI call noted, and write what each rank held and did."""

import gc
import json
import sys
from types import SimpleNamespace

import numpy as np
from mpi4py import MPI

from cpgd.agents.problem.problem import Problem
from cpgd.comm.transport import mpi, mpi_requests
from cpgd.comm.transport.mpi_waiting import Tag
from cpgd.runner import cli
from cpgd.runner.engine import loop

NONE = np.empty(0)
events, sends, allreduces, held = [], {}, {}, {}


class Comm:
    """Stands for the world, and then for its duplicate."""

    real = MPI.COMM_WORLD

    def Idup(self):
        self.real, made = self.real.Idup()
        return self, made

    def __getattr__(self, name):
        def call(*arguments):
            answer = getattr(self.real, name)(*arguments)
            if name == "Send_init" and arguments[2] == Tag.PROTOCOL:
                sends[id(answer)] = answer, [arguments[1], arguments[0].nbytes]
            elif name == "Recv_init" and arguments[2] == Tag.ALLREDUCE:
                allreduces[id(answer)] = answer  # on up to 33 ranks, each waits once in a reduction
            elif name == "Send_init" and arguments[2] != Tag.ALLREDUCE:
                events.append([name, arguments[1]])
            elif name != "Iprobe":  # a slow wait listens for pings
                events.append([name])
            return answer

        return call


def start_all(requests):
    sent = [sends[id(request)][1] for request in requests if id(request) in sends]
    other = "global" if any(id(request) in allreduces for request in requests) else "measure"
    events.append(["round", sent] if sent else [other])
    MPI.Prequest.Startall(requests)


class Loop(loop.Loop):
    def __init__(self, world, config, shard, *more):
        super().__init__(world, config, shard, *more)
        agent, step = shard.neighborhood.agent, self.run.method.iterate
        gc.collect()
        held.update(
            ids=shard.ids.tolist(),
            centers=[c for term in shard.terms for c in term.params.get("center", NONE).ravel()],
            cliques=[row for b in shard.neighborhood.cliques for row in agent[b.index].tolist()],
            totals=[
                t for b in shard.neighborhood.cliques for t in b.params.get("equals", NONE).ravel()
            ],
            problems=sum(type(item) is Problem for item in gc.get_objects()),
        )

        def noted_steps(first, last, checked):
            for iteration in range(first, last + 1):
                events.append(["begin"])
                step(iteration, iteration, checked and iteration == last)
                events.append(["end"])

        self.run.method.iterate = noted_steps


if __name__ == "__main__":
    from cpgd.runner.engine import worker

    noting = {"Prequest": SimpleNamespace(Startall=start_all)}
    mpi_requests.MPI = SimpleNamespace(**vars(MPI) | noting)
    worker.Loop = Loop
    cli.join = lambda: mpi.MpiWorld(Comm())
    for name, arguments in json.loads(sys.argv[1]).items():
        assert cli.main(["run", *arguments, "--quiet", "--out", name]) in (0, 3)
        with open(f"{name}-{MPI.COMM_WORLD.rank}.json", "w") as file:
            json.dump({**held, "events": events}, file)
        events.clear()
