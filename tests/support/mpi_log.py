"""Run a scenario, and write each rank's MPI calls in their order, with whom they address."""

import json
import sys
from types import SimpleNamespace

from mpi4py import MPI

import cpgd
from cpgd.comm.transport import mpi_requests
from cpgd.comm.transport.mpi_waiting import Tag

log, peers = [], {}


class Logged(MPI.Intracomm):
    def __getattribute__(self, name):
        real = super().__getattribute__(name)

        def call(*arguments):
            answer = real(*arguments)
            if name.endswith("_init"):
                peers[id(answer)] = answer, *arguments[1:3]
            elif name.lower().endswith(("send", "recv")):
                log.append(["message", [arguments[1]]])
            elif name != "Iprobe":  # which sends nothing
                log.append([name, []])
            return (Logged(answer[0]), answer[1]) if name == "Idup" else answer

        return call if callable(real) and name[0] != "_" else real


def start_all(requests):
    _, ranks, tags = zip(*(peers[id(request)] for request in requests), strict=True)
    log.append(["global" if Tag.ALLREDUCE in tags else "round", ranks])
    MPI.Prequest.Startall(requests)


if __name__ == "__main__":
    logging = {"Prequest": SimpleNamespace(Startall=start_all)}
    mpi_requests.MPI = SimpleNamespace(**vars(MPI) | logging)
    logs = []
    for changes in json.loads(sys.argv[1]):
        result = cpgd.run(cpgd.load("paper").updated(changes), comm=Logged(MPI.COMM_WORLD))
        rounds = [number for number, (kind, _) in enumerate(log) if kind == "round"]
        logs.append([result.status, log[rounds[0] : rounds[-1] + 1]])
        log.clear()
    with open(f"log-{MPI.COMM_WORLD.rank}.json", "w") as file:
        json.dump(logs, file)
