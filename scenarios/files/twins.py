"""Names in a file that differ so little that they were probably meant to be one."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpgd.comm.arrays import Bools, Ints, Keys, Texts

SHOWN = 5  # sets of twins in a message, and names in each
FEW = 1000  # names, up to which each is looked at in Python
_BASE = 0x9E3779B97F4A7C15  # of the hash: odd, with no pattern in its bits
_PIECE = 2**14  # names, whose letters stay in the cache
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]{1,3})?")
_SEPARATORS = re.compile(r"[\s_-]+")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_QUOTES = dict.fromkeys(map(ord, "\u2018\u2019"), "'")
_BEFORE_NUMBER = " ;:!?'\"`()[]{}<>*#_/\\|\u201c\u201d\u201e\xab\xbb\u3001\u3002"
_PUNCTUATION = _BEFORE_NUMBER + ".,"


def plain_form(name: str) -> str | Decimal:
    """Return what near twins share: a number's value, or else the text without its case, accents,
    invisible characters and surrounding punctuation, and with one kind of space."""
    text = _folded(name).strip().rstrip(_PUNCTUATION).lstrip(_BEFORE_NUMBER)
    if _NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    return _SEPARATORS.sub(" ", text).strip(_PUNCTUATION) or name


def _folded(name: str) -> str:
    if name.isascii():
        return name.lower()
    letters = unicodedata.normalize("NFKD", name).casefold().translate(_DASHES | _QUOTES)
    return "".join(letter for letter in letters if not _is_ignored(letter))


def _is_ignored(letter: str) -> bool:
    """Tell whether a character is an accent or invisible. Other scripts' marks make other words."""
    return "\u0300" <= letter <= "\u036f" or unicodedata.category(letter) == "Cf"


def near_twins(names: Texts) -> list[list[int]]:
    """Return the positions of each set of near twins among distinct names."""
    suspects = _suspects(names)
    by_form: dict[str | Decimal, list[int]] = {}
    for position, name in zip(suspects.tolist(), names[suspects].tolist(), strict=True):
        by_form.setdefault(plain_form(name), []).append(position)
    return [positions for positions in by_form.values() if len(positions) > 1]


def twins_warning(
    path: Path, effect: str, names: Texts, twins: Sequence[list[int]], line_of: Callable[[int], int]
) -> str:
    """Word the warning. `line_of` gives the first line of the name at a position."""
    sets = []
    for positions in twins[:SHOWN]:
        cited = [f"'{_visible(names[at])}' (line {line_of(at)})" for at in positions[:SHOWN]]
        if len(positions) > SHOWN:
            cited.append(f"{len(positions) - SHOWN:,} more")
        sets.append(f"{', '.join(cited[:-1])} and {cited[-1]}")
    if len(twins) > SHOWN:
        sets.append(f"and {len(twins) - SHOWN:,} more such sets")
    return (
        f"{path}: these names are nearly the same, but {effect}: "
        f"{'; '.join(sets)}. If they mean the same, spell them alike"
    )


def _visible(name: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)


def _suspects(names: Texts) -> Ints:
    """Return the positions of the names that may have a twin, with no Python call for each name."""
    if len(names) <= FEW:
        return np.arange(len(names))
    codes = np.ascontiguousarray(names).view(np.uint32).reshape(len(names), -1)
    if _are_plain_integers(codes):
        return np.empty(0, np.intp)
    keys, has_exponent = _keys(codes)
    for position in np.flatnonzero(has_exponent):
        number = plain_form(str(names[position]))
        if isinstance(number, Decimal):
            keys[position] = _key_of(format(number, "f"))
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.flatnonzero(np.isin(keys, repeated))


def _are_plain_integers(codes: NDArray[np.uint32]) -> bool:
    """Tell whether the names are digits with no 0 in front, so that no two have the same value."""
    if codes.max() > ord("9") or ((codes < ord("0")) & (codes != 0)).any():
        return False
    return not codes[codes[:, 0] == ord("0"), 1:].any()


class _Kind(IntEnum):
    """What a character counts as. `_keys` relies on the order."""

    IGNORED = 0
    GAP = 1  # a space or punctuation
    DECIMAL_MARK = 2
    ZERO = 3
    DIGIT = 4
    EXPONENT = 5  # the letter e
    LETTER = 6


class _Alphabet(NamedTuple):
    """By code point: its kind, and the step key·factor + term that appends it to a hash."""

    kind: NDArray[np.uint8]
    factor: Keys
    term: Keys


def _alphabet(codes: NDArray[np.uint32]) -> _Alphabet:
    counts = np.bincount(codes.ravel())
    size = len(counts)
    table = _Alphabet(np.zeros(size, np.uint8), np.ones(size, np.uint64), np.zeros(size, np.uint64))
    for code in np.flatnonzero(counts[1:]) + 1:  # 0 pads the names
        text = _folded(chr(code))
        kept = "".join(filter(str.isalnum, text))
        if kept:
            kind = _Kind.DIGIT if kept.isdigit() else _Kind.LETTER
            table.kind[code] = {"0": _Kind.ZERO, "e": _Kind.EXPONENT}.get(kept, kind)
            table.factor[code] = pow(_BASE, len(kept), 2**64)
            table.term[code] = _polynomial(kept)
        elif text:
            table.kind[code] = _Kind.DECIMAL_MARK if text in (".", ",") else _Kind.GAP
            table.factor[code] = _BASE
            table.term[code] = _polynomial(" ")
    return table


def _polynomial(text: str) -> int:
    """Hash a text so that zeros at its start add nothing."""
    key = 0
    for letter in text:
        key = (key * _BASE + ord(letter) - ord("0")) % 2**64
    return key


def _key_of(number: str) -> int:
    """Return what `_keys` gives for a number that is written without an exponent."""
    whole, _, fraction = number.lstrip("-").partition(".")
    return _polynomial(f"{whole.lstrip('0')} {fraction.rstrip('0')}".strip())


def _keys(codes: NDArray[np.uint32]) -> tuple[Keys, Bools]:
    """Hash the names so that near twins agree, and tell which may be numbers with an exponent.

    A run of punctuation counts as one space. At either end it counts for nothing, and neither do
    zeros at the start, or at the end of a fraction.
    """
    keys = np.zeros(len(codes), np.uint64)
    has_exponent = np.zeros(len(codes), bool)
    for start in range(0, len(codes), _PIECE):
        span = slice(start, start + _PIECE)
        table = _alphabet(codes[span])
        running = np.zeros_like(keys[span])
        in_gap, in_fraction, has_digit, has_letter = np.zeros((4, len(running)), bool)
        for column in codes[span].T.astype(np.intp, order="C"):
            kind = table.kind[column]
            is_gap = (kind == _Kind.GAP) | (kind == _Kind.DECIMAL_MARK)
            skipped = is_gap & (in_gap | (running == 0))
            running = np.where(
                skipped, running, running * table.factor[column] + table.term[column]
            )
            in_gap = is_gap | (in_gap & (kind == _Kind.IGNORED))
            in_fraction = (in_fraction | (kind == _Kind.DECIMAL_MARK)) & (kind < _Kind.EXPONENT)
            # A name's key is the hash up to its last character that counts at an end.
            may_end = (kind > _Kind.ZERO) | ((kind == _Kind.ZERO) & ~in_fraction)
            np.copyto(keys[span], running, where=may_end)
            has_digit |= (kind == _Kind.ZERO) | (kind == _Kind.DIGIT)
            has_exponent[span] |= has_digit & (kind == _Kind.EXPONENT)
            has_letter |= kind == _Kind.LETTER
        has_exponent[span] &= ~has_letter
    return keys, has_exponent
