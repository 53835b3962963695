"""YAML's brackets and braces around plain words, which differ from JSON only by the quotes."""

import json
import re
from itertools import accumulate
from typing import Any

import msgspec

MAX_DEPTH = 20

# Text that YAML reads as it stands, wherever it is, and that is short enough for a key.
WORDS = r"-?+[\w.+(][\w.+()/-]{0,80}+(?: [\w.+()/-]{1,80}+){0,9}+"
_FLOW = re.compile(rf"(?:[\[{{]*+{WORDS}[\]}}]*+(?:[,:] |\Z))++")
_JSON = re.compile(rf'(?:[\[{{]*+"{WORDS}"[\]}}]*+[,:]?+)++')
# Replacements, in order, that turn such YAML into JSON.
_ADD_QUOTES = {
    # Put a quote on each side of a separator, and on the inside of each bracket.
    ", ": '","',
    ": ": '":"',
    "[": '["',
    "]": '"]',
    "{": '{"',
    "}": '"}',
    # Take away those that came to stand outside a bracket.
    '"[': "[",
    ']"': "]",
    '"{': "{",
    '}"': "}",
}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is repeated")
    return mapping


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def _may_be_null(text: str) -> bool:
    """Tell, by a quick search, whether the text may hold null, Null or NULL."""
    return "ull" in text or "ULL" in text


def read_flow(text: str) -> Any:
    """Read a list or a mapping on one line. Return None unless it is plain and valid."""
    if not _FLOW.fullmatch(text) or _may_be_null(text):
        return None
    if text.count("[") + text.count("{") > MAX_DEPTH:
        steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
        if max(accumulate(steps)) > MAX_DEPTH:
            return None
    for old, new in _ADD_QUOTES.items():
        text = text.replace(old, new)
    try:
        value, end = _DECODER.raw_decode(text)
    except ValueError:
        return None
    return value if end == len(text) else None


def plain_json(value: Any) -> str | None:
    """Return the JSON of dicts and lists that hold plain words, and None for anything else."""
    try:
        text = msgspec.json.encode(value).decode()
    except (TypeError, ValueError):
        return None
    return text if _JSON.fullmatch(text) and not _may_be_null(text) else None


def write_flow(value: Any) -> str | None:
    """Write on one line what `read_flow` reads, or return None."""
    text = plain_json(value)
    if text is None:
        return None
    return text.replace('"', "").replace(",", ", ").replace(":", ": ")
