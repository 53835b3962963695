"""Join an MPI job that is already running."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from cpgd.scenarios.files.errors import InputError

from .mca_files import NO_FABRIC, loaded_libraries, not_in_files

if TYPE_CHECKING:
    from mpi4py import MPI

    from cpgd.comm.transport.world import World

# How each launcher tells a process the job's size and its rank.
LAUNCHERS = {
    "Open MPI": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "MPICH": ("PMI_SIZE", "PMI_RANK"),
    "Slurm": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}
SRUN_OPTIONS = (
    "give srun `--mpi=pmix` for Open MPI, or `--mpi=pmi2` for MPICH; `srun --mpi=list` shows "
    "which your site has"
)


class Launch(NamedTuple):
    """How this process was started as a rank."""

    launcher: str  # a key of `LAUNCHERS`
    size: int
    rank: int


def launched_by() -> Launch | None:
    """Read from the environment which launcher started this process, if any did."""
    launches = {
        launcher: Launch(launcher, int(os.environ[size]), int(os.environ[rank]))
        for launcher, (size, rank) in LAUNCHERS.items()
        if size in os.environ and rank in os.environ
    }
    if slurm := launches.get("Slurm"):
        # `srun --mpi=pmi2` sets MPICH's variables too, but not this one of MPICH's own mpirun.
        same_numbers = launches.get("MPICH") == slurm._replace(launcher="MPICH")
        if same_numbers and "MPI_LOCALRANKID" not in os.environ:
            del launches["MPICH"]
        # A step of one task, like a command typed inside a step, may start ranks itself.
        if slurm.size == 1 or _typed_in_a_step():
            del launches["Slurm"]
    return next(iter(launches.values()), None)


def is_first_process() -> bool:
    """Tell, even where MPI cannot start, whether this is rank 0 or no rank at all."""
    launch = launched_by()
    return launch is None or launch.rank == 0


def _typed_in_a_step() -> bool:
    """Tell a command in the shell of `srun --pty bash` from a task of `srun --pty cpgd`.

    Both have task 0's variables, but an interactive shell gives each command a process group.
    """
    on_terminal = "SLURM_PTY_PORT" in os.environ and os.environ["SLURM_PROCID"] == "0"
    return on_terminal and os.environ.get("SLURM_TASK_PID") != str(os.getpgrp())


def join(comm: "MPI.Intracomm | None" = None) -> "World | None":
    """Return the ranks of `comm`, or else of the job that this process is a rank of, if it is one.

    All of them must make this call, and close the world when they are done.
    """
    if comm is not None:
        _check_communicator(comm)
    else:
        launch = launched_by()
        if launch is None:
            return None
        if launch.size > 1:
            comm = _whole_job(launch)
    if comm is None or comm.Get_size() == 1:
        from cpgd.comm.transport.world import World

        return World()
    from cpgd.comm.transport.mpi import MpiWorld

    return MpiWorld(comm)


def _check_communicator(comm: object) -> None:
    mpi = sys.modules.get("mpi4py.MPI")  # whoever has a communicator has imported it
    if mpi and isinstance(comm, mpi.Comm) and comm == mpi.COMM_NULL:
        raise InputError("comm is COMM_NULL; only the ranks that are in a communicator may pass it")
    if not (mpi and isinstance(comm, mpi.Intracomm)):
        raise InputError(
            f"comm must be an mpi4py intracommunicator, as from MPI.COMM_WORLD.Split(color), not "
            f"{type(comm).__name__}"
        )
    if not mpi.Is_initialized() or mpi.Is_finalized():
        raise InputError("comm cannot be used before MPI is initialized, or after it is finalized")


def _whole_job(launch: Launch) -> "MPI.Intracomm":
    """Start MPI if need be, and see that it knows the ranks that the launcher started."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        from .mpirun import no_library_error

        raise no_library_error() from None
    vendor, _ = MPI.get_vendor()
    same_vendor = (launch.launcher == "Open MPI") == (vendor == "Open MPI")
    if same_vendor or "SLURM_STEP_ID" in os.environ:
        if not MPI.Is_initialized():
            _initialize(launch)
        if MPI.COMM_WORLD.Get_size() == launch.size:
            return MPI.COMM_WORLD
    raise _separate_jobs_error(launch, vendor)


def _initialize(launch: Launch) -> None:
    from mpi4py import MPI

    vendor, (major_version, *_) = MPI.get_vendor()
    # Open MPI 4 then aborts, unless it was built with Slurm's own PMI, and names no option.
    no_pmix = launch.launcher == "Slurm" and "PMIX_RANK" not in os.environ
    if no_pmix and vendor == "Open MPI" and major_version < 5 and launch.rank == 0:
        print(f"warning: if MPI fails to start, {SRUN_OPTIONS}", file=sys.stderr, flush=True)
    defaults = {}
    on_one_machine = os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launch.size)
    # From version 5, its mpirun also puts the settings of its own options in the environment.
    if on_one_machine and major_version >= 5:
        defaults = not_in_files(NO_FABRIC, loaded_libraries())
    with _by_default(defaults):
        MPI.Init_thread(MPI.THREAD_FUNNELED)


def _separate_jobs_error(launch: Launch, vendor: str) -> InputError:
    from .mpirun import find_mpirun

    size = launch.size
    if launch.launcher == "Slurm":
        return InputError(
            f"srun started {size} separate jobs of one rank, which the MPI library ({vendor}) "
            f"cannot join; {SRUN_OPTIONS}"
        )
    return InputError(
        f"this launcher ({launch.launcher}) does not belong to the MPI library that mpi4py loads "
        f"({vendor}), so it starts {size} separate jobs of one rank. Run `cpgd run -n {size}` "
        f"without it, or use {find_mpirun().program}"
    )


@contextmanager
def _by_default(variables: dict[str, str]) -> Iterator[None]:
    """Set those that are not set, but not for a job that the user's code may start later."""
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
