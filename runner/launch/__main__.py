"""What the launcher starts on each rank: rank 0 runs the program in the mailbox."""

import fcntl
import os
import pickle
import sys
from contextlib import suppress

from cpgd.comm.world import World
from cpgd.runner.engine import stop_request
from cpgd.runner.engine.failure import explain, fail
from cpgd.runner.engine.worker import release_workers, serve
from cpgd.runner.errors import RunError
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.syntax.collector import spare_all_so_far

from .mpi_setup import join, launched_by


def post(mailbox: str, answer: object) -> None:
    with open(os.path.join(mailbox, "draft"), "wb") as file:
        pickle.dump(answer, file, protocol=5)
    os.replace(file.name, os.path.join(mailbox, "answer"))


def main(mailbox: str) -> None:
    try:
        world = join()
        if world is None:
            raise InputError("the launcher gave no rank; set CPGD_MPIRUN to your MPI's mpirun")
    except InputError as error:
        if (launched_by() or (0, 0, 0))[2] == 0:
            post(mailbox, error)
        return
    spare_all_so_far()
    # The launcher may still be reading. If it lets go and leaves no program, it has given up.
    with suppress(FileNotFoundError), open(os.path.join(mailbox, "gate"), "rb") as gate:
        fcntl.flock(gate, fcntl.LOCK_SH)
    if os.path.exists(os.path.join(mailbox, "program")):
        if world.rank > 0:
            serve(world)
        else:
            lead(world, mailbox)
    world.close()


def lead(world: World, mailbox: str) -> None:
    stop_request.follow(os.path.join(mailbox, "lock"))
    try:
        try:
            with open(os.path.join(mailbox, "program"), "rb") as file:
                answer = pickle.load(file)(world)
        except (InputError, RunError) as error:
            answer = error
        post(mailbox, answer)
    except BaseException as error:
        fail(world, explain(error, world, None), None)
    release_workers(world)


if __name__ == "__main__":
    main(sys.argv[1])
