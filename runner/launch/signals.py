"""Turn signals into requests to stop."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from cpgd.runner.engine import stop_request

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP)


@contextmanager
def handled(
    handler: Callable[[int], None] | None = None, numbers: Sequence[int] = SIGNALS
) -> Iterator[None]:
    """Note each signal as a request to stop, and call `handler` with their count so far."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, frame: object) -> None:
        stop_request.signals.append(number)
        if handler:
            handler(len(stop_request.signals))

    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # as by nohup, so it stays ignored
        numbers = [number for number in numbers if number != signal.SIGHUP]
    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)
        stop_request.signals.clear()


def save_on_request() -> AbstractContextManager[None]:
    """Hold a SIGUSR1 that comes early until the ranks iterate. By default it would kill them."""
    return handled(numbers=[signal.SIGUSR1])


def insist(count: int) -> None:
    """Let a second signal end the process at once."""
    if count > 1:
        raise KeyboardInterrupt
