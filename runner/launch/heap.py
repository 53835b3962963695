"""The memory of the `cpgd` command, under glibc. In a user's process these do nothing."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

TRIM_THRESHOLD, MMAP_THRESHOLD, MMAP_MAX = -1, -3, -4  # of mallopt
KEEPING = {MMAP_MAX: 0, TRIM_THRESHOLD: 2**31 - 1}
# Where glibc's own tuning ends up, in any process that has freed a large array.
USUAL = {MMAP_MAX: 2**16, TRIM_THRESHOLD: 2**26, MMAP_THRESHOLD: 2**25}

_claimed = False


def claim() -> None:
    """Declare this process cpgd's own. No other may be tuned, since tuning cannot be undone."""
    global _claimed
    _claimed = True


def _call(name: str, *arguments: int) -> None:
    if not _claimed:
        return
    with suppress(AttributeError, OSError):
        getattr(ctypes.CDLL(None), name)(*arguments)


@contextmanager
def pages_reused() -> Iterator[None]:
    """Keep freed arrays' pages for the next ones: new pages are a quarter of a long reading."""
    for option in KEEPING.items():
        _call("mallopt", *option)
    try:
        yield
    finally:
        for option in USUAL.items():
            _call("mallopt", *option)


def return_memory() -> None:
    """Give back what reading took, which would be kept while this process only waits."""
    if _claimed:
        gc.collect()
        _call("malloc_trim", 0)
