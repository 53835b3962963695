"""Read and write YAML in which every scalar is text, as typed, and every item knows its line."""

import re
from typing import Any, NamedTuple

import yaml

from cpgd.scenarios.files.errors import InputError

MAX_NESTING = 50
MAX_ALIASED = 5_000_000  # values that aliases repeat
TOO_DEEP = f"nested more than {MAX_NESTING} levels deep, the limit"


class Map(dict[str, Any]):
    """A mapping that knows the line of each key."""

    def __init__(self, items: Any = (), lines: dict[str, int] | None = None) -> None:
        super().__init__(items)
        self.lines = {} if lines is None else lines


class Seq(list[Any]):
    """A list that knows the line of each item."""

    def __init__(self, items: Any = (), lines: list[int] | None = None) -> None:
        super().__init__(items)
        self.lines = [] if lines is None else lines


class Quoted(str):
    """Text in quotes, which stays text even where a number would do."""


def parse(text: str, source: str) -> Any:
    """Return nested `Map`, `Seq` and text. An empty or `null` value of a key is None."""
    # Text pasted from a page or a word processor is indented with no-break spaces.
    text = re.sub(r"(?m)(^[ \xa0]+|(?<=[:,-])\xa0+)", lambda m: " " * len(m[0]), text)
    try:
        return _Reader(text, source).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = min(mark.line if mark else 0, text.count("\n"))
        cause = ", ".join(filter(None, [error.context, error.problem]))
        if "nesting depth" in cause:  # libyaml looks ahead, and may meet its own limit first
            cause = TOO_DEEP
        if error.context_mark and error.context_mark.line < line:
            cause += f" (it starts on line {error.context_mark.line + 1})"
        if "\t" in text.split("\n")[line]:
            cause += "; YAML is indented with spaces, never tabs"
        raise InputError(f"{source}, line {line + 1}: not valid YAML: {cause}") from None
    except yaml.YAMLError:
        found = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise InputError(f"{source}, line {line}: not valid YAML: a control character") from None


class _Anchor(NamedTuple):
    value: Any
    size: int  # how many values it holds
    height: int  # how many levels it has below itself


class _Reader:
    """Builds the tree from libyaml's events, within the limits on nesting and on aliases."""

    def __init__(self, text: str, source: str) -> None:
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._source = source
        self._anchors: dict[str, _Anchor] = {}
        self._values = 0  # read so far, with those that aliases repeat
        self._aliased = 0  # the latter alone
        self._deepest = 0  # the deepest level within the value that is being read

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if found and value:
                    raise self._error(event, "a second YAML document starts here; keep only one")
                found = found or value
        return found

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}, line {_line(event)}: {cause}")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|seq|map)", event.tag):
            raise self._error(event, f"the YAML tag '{event.tag}' is not allowed")
        if depth > MAX_NESTING:
            raise self._error(event, TOO_DEEP)
        values_before = self._values
        deepest_before = self._deepest
        self._deepest = depth
        self._values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = Quoted(event.value) if event.style else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = Seq()
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, depth + 1))
                value.lines.append(_line(item))
        else:
            value = self._mapping(depth)
        if event.anchor:
            size = self._values - values_before
            self._anchors[event.anchor] = _Anchor(value, size, height=self._deepest - depth)
        self._deepest = max(deepest_before, self._deepest)
        return value

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"the alias *{event.anchor} has no complete anchor before it")
        value, size, height = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        self._deepest = max(self._deepest, depth + height)
        if self._aliased > MAX_ALIASED:
            raise self._error(event, f"aliases repeat more than {MAX_ALIASED:,} values, the limit")
        if depth + height > MAX_NESTING:
            raise self._error(event, TOO_DEEP)
        return value

    def _mapping(self, depth: int) -> Map:
        result = Map()
        inherited: list[Map] = []  # through YAML's merge key, <<
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, depth + 1)
            value = self._value(next(self._events), depth + 1)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a plain name")
            if key == "<<":
                inherited += value if isinstance(value, list) else [value]
                if not all(isinstance(base, Map) for base in inherited):
                    raise self._error(event, "'<<' merges mappings only")
            elif key in result:
                raise self._error(
                    event, f"the key '{key}' is repeated from line {result.lines[key]}"
                )
            else:
                result[str(key)] = None if is_null(value) else value
                result.lines[key] = _line(event)
        for base in inherited:
            for key, value in base.items():
                result.lines.setdefault(key, base.lines[key])
                result.setdefault(key, value)
        return result


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def is_null(value: Any) -> bool:
    """Tell whether a value is one of YAML's ways to write nothing, without quotes."""
    return type(value) is str and value in ("", "~", "null", "Null", "NULL")


def dump(tree: Any, flow: bool | None = None) -> str:
    """Write nested dicts, lists and text, so that `parse` reads them back the same."""
    base: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    dumper: Any = type("Dumper", (base,), {"yaml_implicit_resolvers": {}})
    dumper.ignore_aliases = lambda d, value: True
    dumper.add_representer(Map, dumper.represent_dict)
    dumper.add_representer(Seq, dumper.represent_list)
    tag = "tag:yaml.org,2002:str"
    dumper.add_representer(Quoted, lambda d, text: d.represent_scalar(tag, str(text), '"'))
    options: Any = {"sort_keys": False, "allow_unicode": True, "default_flow_style": flow}
    return str(yaml.dump(tree, Dumper=dumper, width=100, **options))
