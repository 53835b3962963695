"""What the launcher starts on each rank: rank 0 runs the program in the mailbox."""

import fcntl
import os
import pickle
import sys

from cpgd.comm.transport.world import World
from cpgd.runner.engine import stop_request
from cpgd.runner.engine.failure import explain, fail
from cpgd.runner.engine.worker import release_workers, serve
from cpgd.runner.errors import RunError
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.syntax.collector import spare_all_so_far

from .mailbox import ANSWER, GATE, LOCK, PROGRAM
from .mpi.joining import is_first_process, join


def post(mailbox: str, answer: object) -> None:
    """Leave the answer for the launcher, who must never see half of it."""
    with open(os.path.join(mailbox, "draft"), "wb") as file:
        pickle.dump(answer, file, protocol=5)
    os.replace(file.name, os.path.join(mailbox, ANSWER))


def main(mailbox: str) -> None:
    try:
        world = join()
        if world is None:
            raise InputError("the launcher gave no rank; set CPGD_MPIRUN to your MPI's mpirun")
    except InputError as error:
        if is_first_process():
            post(mailbox, error)
        return
    spare_all_so_far()
    own_error = wait_at_gate(world, mailbox)
    errors = [error for error in world.gather(own_error) if error]
    if world.rank > 0:
        serve(world)
    elif own_error:  # with no way to answer the launcher
        fail(world, own_error, None)
    elif errors:
        post(mailbox, RunError(errors[0]))
        release_workers(world)
    elif os.path.exists(os.path.join(mailbox, PROGRAM)):
        lead(world, mailbox)
    else:  # the launcher has given up
        release_workers(world)
    world.close()


def wait_at_gate(world: World, mailbox: str) -> str | None:
    """Wait while the launcher is still reading. Return a message if the mailbox is not there."""
    try:
        with open(os.path.join(mailbox, GATE), "rb") as gate:
            fcntl.flock(gate, fcntl.LOCK_SH)
    except OSError as error:
        return (
            f"rank {world.rank}, on {os.uname().nodename}, cannot read the launcher's folder "
            f"{mailbox} ({error.strerror}). The ranks that cpgd starts must all be on one machine; "
            f"for several, start them yourself, as in `mpirun -n {world.size} cpgd run ...`"
        )
    return None


def lead(world: World, mailbox: str) -> None:
    """Run the program as rank 0, and post its answer."""
    stop_request.follow(os.path.join(mailbox, LOCK))
    try:
        try:
            with open(os.path.join(mailbox, PROGRAM), "rb") as file:
                answer = pickle.load(file)(world)
        except (InputError, RunError) as error:
            answer = error
        post(mailbox, answer)
    except BaseException as error:
        fail(world, explain(error, world, None), None)
    release_workers(world)


if __name__ == "__main__":
    main(sys.argv[1])
