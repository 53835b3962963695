"""Run a scenario from Python."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from cpgd.agents.factory import Code
from cpgd.comm.transport.world import World
from cpgd.runner.engine.root import Options
from cpgd.runner.engine.worker import release_workers, serve
from cpgd.runner.launch import signals
from cpgd.runner.launch.arguments import Arguments, Passed
from cpgd.runner.launch.mpi.joining import join
from cpgd.runner.launch.start import resume as resume_run
from cpgd.runner.launch.start import start
from cpgd.runner.store.result import Result
from cpgd.scenarios.syntax import library
from cpgd.scenarios.syntax.document import Document, Place, split_keys
from cpgd.scenarios.syntax.from_python import copied

from ._scenario import Scenario, in_users_words

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


def run(
    scenario: Scenario | str | Path,
    *,
    ranks: int | None = None,
    comm: "MPI.Intracomm | None" = None,
    out: str | Path | None = None,
    force: bool = False,
    verify: bool = False,
    timeout: float = 300.0,
    warm_start: Result | str | Path | None = None,
) -> Result:
    """Solve a scenario, in this process or on `ranks` MPI ranks, and write to `out` if given.

    `warm_start` is an earlier result, or its folder, of this problem or a similar one.
    In a script under mpirun, every rank of `comm`, by default of the job, makes this call and
    gets the result. Rank 0's scenario runs, with each rank's own copy of an algorithm's class.
    The script's own messages are left alone.
    A run that does not converge returns too: read its `status`. One that fails raises `RunError`.
    One that is interrupted writes to `out`, and then raises `KeyboardInterrupt`.
    """

    def begin(world: World | None) -> Result:
        return start(
            scenario._source
            if isinstance(scenario, Scenario)
            else Document.read(library.locate(scenario)),
            world,
            Options(timeout),
            _warn,
            ranks=1 if ranks is None and world is None else ranks,
            out=None if out is None else Path(out),
            save=out is not None,
            force=force,
            warm_start=warm_start,
            verify=verify,
        )

    with in_users_words(scenario._cvxpy if isinstance(scenario, Scenario) else None):
        return _finished(on_rank_0(begin, comm, lambda: passed_scenario(scenario)))


def resume(
    folder: str | Path,
    changes: Mapping[str, Any] | None = None,
    *,
    factory: Callable[..., Any] | None = None,
    ranks: int | None = None,
    comm: "MPI.Intracomm | None" = None,
    verify: bool = False,
    timeout: float = 300.0,
) -> Result:
    """Continue the run in a folder, as `cpgd resume` does. `changes` may set keys of `stop`.

    An algorithm that is in no file of its own must be passed again, as `factory`.
    """

    def begin(world: World | None) -> Result:
        blank = Document(None, "changes", Path.cwd())
        return resume_run(
            Path(folder),
            [
                (key, copied(value, Place(blank, split_keys(key))), f"the change to {key}")
                for key, value in (changes or {}).items()
            ],
            world,
            Options(timeout),
            _warn,
            ranks=1 if ranks is None and world is None else ranks,
            verify=verify,
            factory=factory and Code(factory),
        )

    def passed() -> Passed:
        if folder is None:
            return Passed("call of resume")
        return Passed("call of resume", values=[os.path.normpath(folder), changes or {}, factory])

    return _finished(on_rank_0(begin, comm, passed))


def passed_scenario(scenario: object) -> Passed:
    return Passed("scenario", scenario._document if isinstance(scenario, Scenario) else scenario)


def on_rank_0(
    program: Callable[[World | None], T],
    comm: "MPI.Intracomm | None",
    passed: Callable[[], Passed],
) -> T:
    """Under mpirun, the other ranks work for rank 0, and then get its answer or its error."""
    with signals.save_on_request():
        world = join(comm)
        answer = shared_answer(world, lambda: program(world), Arguments(world, _warn), passed)
        if world:
            world.close()
    if isinstance(answer, BaseException):
        raise answer
    return answer


def shared_answer(
    world: World | None,
    program: Callable[[], T],
    arguments: Arguments,
    passed: Callable[[], Passed] | None,
    resident: Callable[[Any], object] | None = None,
) -> T | BaseException:
    """Run it on rank 0 while any other ranks serve. Return its answer, or its error, on all."""
    answer: T | BaseException
    with arguments.paired():
        if world and world.rank > 0:
            with signals.handled():
                if passed:
                    arguments.compare(passed)
                answer = serve(world, resident)
            return answer
        try:
            if passed:
                arguments.compare(passed)
            answer = program()
        except BaseException as error:
            answer = error
        if world:
            release_workers(world, answer)
    return answer


def _finished(result: Result) -> Result:
    if result.status == "interrupted":  # so that one Ctrl-C ends a loop of runs
        raise KeyboardInterrupt
    return result


def _warn(message: str) -> None:
    """Blame the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("cpgd."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
