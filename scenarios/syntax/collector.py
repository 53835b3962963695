"""Keep the garbage collector from walking many objects that are all in use."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the collector while a large tree grows, which it would walk again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def spare_all_so_far() -> None:
    """Never walk what a rank has imported, which at its exit is a fifth of a short run's time.

    Call this before any of the user's code is loaded, whose files may need closing.
    """
    gc.freeze()
