"""A one-line progress bar."""

import math
import os
import sys
import time

WIDTH = 24  # of the bar, in characters
USUAL_COLUMNS = 80  # of a terminal that does not tell
REDRAW_SECONDS = 0.1


def _terminal_width() -> int:
    """Return the width of the terminal that standard error ends up on, or 0 if it is none."""
    try:
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or USUAL_COLUMNS
        if "OMPI_COMM_WORLD_RANK" in os.environ or "PMI_RANK" in os.environ:
            # A rank's own streams are pipes. Linux shows where its launcher's lead.
            launchers_stream = os.readlink(f"/proc/{os.getppid()}/fd/2")
            if launchers_stream.startswith("/dev/pts/"):
                return USUAL_COLUMNS
    except (OSError, ValueError):
        pass
    return 0


class Bar:
    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._drawn_at = -math.inf

    def draw(self, share: float, text: str) -> None:
        if time.monotonic() - self._drawn_at > REDRAW_SECONDS:
            self._drawn_at = time.monotonic()
            bar = ("#" * round(share * WIDTH)).ljust(WIDTH, ".")
            line = f"[{bar}] {share:4.0%}  {text}"
            self._show(line[: self._columns - 1])

    def clear(self) -> None:
        if self._drawn_at > -math.inf:
            self._drawn_at = -math.inf
            self._show("")

    @staticmethod
    def _show(line: str) -> None:
        # mpirun passes on whole lines only, so there the cursor goes up, and a newline undoes that.
        end = "" if sys.stderr.isatty() else "\x1b[A\n"
        print(f"\r{line}\x1b[K", end=end, file=sys.stderr, flush=True)


def progress_bar(quiet: bool) -> Bar | None:
    columns = 0 if quiet else _terminal_width()
    return Bar(columns) if columns else None
