"""One thread for each rank."""

from collections.abc import MutableMapping

THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def single_threaded(environment: MutableMapping[str, str]) -> None:
    """Ranks are the parallelism; BLAS threads on top of them would fight over the cores."""
    if not any(name in environment for name in THREAD_COUNTS):
        environment.update(dict.fromkeys(THREAD_COUNTS, "1"))
