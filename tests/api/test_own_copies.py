"""Under a user's mpirun, each rank runs its own copy of a class, in rank 0's scenario."""

import subprocess
import sys
from pathlib import Path

import pytest
from conftest import CASES

SENSOR = """
import numpy as np

reading = None

class Average:
    def __init__(self, agent, value=None):
        self.agent, self.x = agent, np.array([reading if value is None else value])

    def send(self, k):
        return self.x

    def receive(self, k, inbox):
        self.x = self.agent.mix(self.x, inbox)
"""
PRELUDE = """
import threading, warnings
from functools import partial
import numpy as np
from mpi4py import MPI
import cpgd, sensor

warnings.simplefilter("error")
warnings.filterwarnings("ignore", "the optimum is 0")
world = MPI.COMM_WORLD
rank = world.rank
reading = sensor.reading = 10.0 * rank

class Mine(sensor.Average):
    def __init__(self, agent):
        super().__init__(agent, reading)

def ring(factory, agents=3, **more):
    return cpgd.Scenario(
        agents=[{"ids": range(agents), **more}],
        network={"generator": "path"},
        method={"name": "python", "factory": factory},
        stop={"iterations": 60},
    )

def agreed(result, value):
    assert np.allclose(result.x, value, atol=1e-6), result.x
"""
OWN = """
def closure(value):
    lock = threading.Lock()  # which cannot be pickled
    return lambda agent: lock and sensor.Average(agent, value)

for factory in (Mine, sensor.Average, closure(reading), partial(sensor.Average, value=reading)):
    agreed(cpgd.run(ring(factory)), 10)

pair = world.Split(rank > 0)
if rank > 0:
    agreed(cpgd.run(ring(Mine, 2), comm=pair), 15)

class Pulled(Mine):  # takes its rank's reading in every round, so also after resuming
    def receive(self, k, inbox):
        self.x = np.array([reading])

cpgd.run(ring(Pulled), out="out")
agreed(cpgd.resume("out", {"stop.iterations": 70}, factory=Pulled), [0, 10, 20])

with cpgd.Solver(ring(Mine)) as solver:
    agreed(solver.solve(), 10)
    solver.update({"method.factory": partial(sensor.Average, value=2 * reading)})
    agreed(solver.solve(warm_start=False), 20)

squares = ring(Mine, objective={"type": "squared_distance", "center": 0})
methods = (
    {"name": "python", "label": f"{gain}", "factory": partial(sensor.Average, value=gain * reading)}
    for gain in (1, 2)
)
table = cpgd.study(scenario=squares, methods=methods).results
assert np.allclose(table["distance"][table["iterations"] == 60], np.sqrt(3) * np.array([10, 20]))
"""
DIFFERING = """
def warned(call, *expected):
    with warnings.catch_warnings(record=True, action="always") as caught:
        answer = call()
    said = [str(each.message).partition(" differs from rank 0's, and only")[0] for each in caught]
    assert said == (list(expected) if rank == 0 else []), said
    return answer

def centered(center):
    objective = {"type": "squared_distance", "center": {"each": np.full(3, center)}}
    return cpgd.Scenario(agents=[{"ids": range(3), "objective": objective}])

agreed(warned(lambda: cpgd.run(centered(5.0))), 5)
agreed(warned(lambda: cpgd.run(centered(5.0 + rank)), "the scenario of rank 1 and 1 more"), 5)
agreed(warned(lambda: cpgd.run(centered(5.0) if rank == 0 else None)), 5)
another_class = ring(sensor.Average if rank == 2 else Mine)
agreed(warned(lambda: cpgd.run(another_class), "the scenario of rank 2"), 10 / 3)
warned(lambda: cpgd.run(["bandwidth", cpgd.load("bandwidth"), "bandwidth"][rank]))
for other in ("paper", "missing.yaml", 7, object(), {1: 2, "a": 3}):
    warned(lambda: cpgd.run(other if rank == 1 else "bandwidth"), "the scenario of rank 1")
methods = [["hpr"], ["hpr"], {"a set"}][rank]
warned(lambda: cpgd.study(scenario="bandwidth", methods=methods), "the study of rank 2")

with cpgd.Solver(centered(5.0)) as solver:
    key = "agents.0.objective.center"
    warned(lambda: solver.update({key: np.float64(6)}))
    warned(lambda: solver.update({key: 7.0 + (rank == 2)}), "the update of rank 2")
    agreed(solver.solve(), 7)
    solver.shift(series=3 if rank == 1 else None)

for failing, error in [(7, cpgd.InputError), ("paper", UserWarning)]:
    try:
        with warnings.catch_warnings(action="error" if error is UserWarning else "ignore"):
            cpgd.run("bandwidth" if rank else failing)
    except error:
        pass
    else:
        raise AssertionError(failing)
"""


def test_the_ranks_average_their_own_readings(mpirun):
    command = [*mpirun(4), sys.executable, CASES / "own_globals.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=100)
    assert done.stdout.count("[15. 15. 15. 15.]") == 4
    assert "differs" not in done.stderr


@pytest.mark.parametrize("script", [OWN, DIFFERING], ids=["own copies", "differing arguments"])
def test_on_three_ranks(mpirun, script):
    Path("sensor.py").write_text(SENSOR)
    Path("script.py").write_text(PRELUDE + script)
    command = [*mpirun(3), sys.executable, "-m", "mpi4py", "script.py"]
    subprocess.run(command, check=True, timeout=100)
