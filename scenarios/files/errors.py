"""The error that bad input raises, and the wording that its messages share."""

from collections.abc import Iterable

_MOST_LISTED = 20


class InputError(ValueError):
    """Bad input or usage. The message names the file, the place and the cause."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest known one, or all of them."""
    import difflib

    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if near:
        return f"did you mean '{by_folded[near[0]]}'?"
    names = list(by_folded.values())
    if len(names) > _MOST_LISTED:
        names = [*names[:_MOST_LISTED], "..."]
    return "expected one of: " + ", ".join(names)


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, as in `1 agent` and `2,000 agents`."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
