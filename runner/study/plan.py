"""Read a study file, and check every run that it asks for."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from cpgd.scenarios.files.errors import InputError, suggestion
from cpgd.scenarios.format.guarantee import step_warnings
from cpgd.scenarios.format.model import Model, runnable_model
from cpgd.scenarios.format.portable import Portable, portable
from cpgd.scenarios.format.problem.entries import read_factory
from cpgd.scenarios.syntax import library, yaml_tree
from cpgd.scenarios.syntax.document import Document, Mistakes, Place, folded
from cpgd.scenarios.syntax.schema import Positive, Seed, Text
from cpgd.scenarios.syntax.sources import Sources, digest
from cpgd.scenarios.syntax.values import choice, converted, is_list, listed, mapping, structure

from .code_versions import edited_since_import, imported_digests, unseen_values
from .records import VERSION, Entry, Layout, Manifest
from .schema import (
    ACCURACIES,
    AXES,
    CALLS,
    MAX_ACCURACIES,
    MAX_RUNS,
    FigureSpec,
    MethodBlock,
    StudySpec,
)

Choices = list[tuple[Any, Place]]
Cross = dict[str, Choices]
SEED_RANGE = re.compile(r"(\d{1,18})\s*\.\.\s*(\d{1,18})")


class Plan(NamedTuple):
    manifest: Manifest
    documents: list[Document]  # one for each of the manifest's runs
    scenario: Portable  # of the first run
    actors: tuple[int, bool]  # the fewest in any run, and whether those are areas
    warnings: list[str]
    digests: dict[str, str]  # of every file that a run reads, by its path


class _Block(NamedTuple):
    spec: MethodBlock
    place: Place
    cross: Cross


def _run_key(model: Model, fingerprint: str, imported: dict[str, str], edited: list[str]) -> str:
    """Where the scenario shows all that a run depends on, the key is that of earlier releases."""
    stop = model.stop.iterations, model.stop.tolerance, model.stop.seconds
    words = [fingerprint, str(stop), *sorted(imported.values()), *unseen_values(model)]
    if edited:  # so that a run of the old code never passes for one of the new
        words.append("not reloaded")
    return digest(" ".join(words).encode())[:20]


def read_plan(document: Document) -> Plan:
    root, mistakes = document.root, Mistakes()
    if document.data is None:
        raise root.error("the file is empty; a study needs `scenario` and `methods`")
    spec = structure(StudySpec, document.data, root)
    with mistakes.collected():
        scenario = _overridden(_scenario(spec.scenario, root / "scenario"), spec, root)
    with mistakes.collected():
        blocks = _blocks(spec, root)
        layout = _layout(spec.figure, root / "figure", blocks)
    with mistakes.collected():
        seeds = _seeds(spec.seeds, root / "seeds")
    with mistakes.collected():
        accuracies = _accuracies(spec.accuracies, root / "accuracies")
    mistakes.report()
    total = len(seeds) * sum(math.prod(map(len, block.cross.values())) for block in blocks)
    if total > MAX_RUNS:
        raise root.error(f"this makes {total:,} runs, and the limit is {MAX_RUNS:,}; split it up")

    entries: dict[str, Entry] = {}
    documents: list[Document] = []
    digests: dict[str, str] = {}
    sizes, warnings, refusals = [], [], set()
    for block, seed, settings, run in _runs(scenario, blocks, seeds):
        try:
            model = runnable_model(run)
        except InputError as error:
            # Many runs share each mistake. One that the scenario's lines show needs ours too.
            for line in str(error).split("\n"):
                if line not in refusals:
                    refusals.add(line)
                    ours = line.startswith(document.source)
                    mistakes.add(InputError(line) if ours else block.place.error(line))
            continue
        factory = model.settings.factory
        label = block.spec.label or (factory.name if factory else folded(block.spec.name))
        stored = portable(run, model.sources, model.name)
        imported, edited = imported_digests(model), edited_since_import(model)
        digests |= stored.digests | imported
        warnings += [f"{file} was edited after it was imported; reload it" for file in edited]
        key = _run_key(model, stored.fingerprint, imported, edited)
        entry = Entry(key, label, block.spec.panel, settings, seed)
        if entries.setdefault(entry.full_title(), entry) is not entry:
            cause = f"'{entry.title()}' is in the study already; tell the two apart by `label`"
            mistakes.add(block.place.error(cause))
        if not documents:
            first = stored
        documents.append(run)
        sizes.append((model.actors, bool(model.areas)))
        warnings += model.warnings + [f"{label}: {text}" for text in step_warnings(model)]
    mistakes.report()
    name, runs = spec.name or Path(document.source).stem, list(entries.values())
    manifest = Manifest(VERSION, name, spec.description or "", accuracies, layout, runs)
    return Plan(manifest, documents, first, min(sizes), list(dict.fromkeys(warnings)), digests)


def _scenario(value: Any, place: Place) -> Document:
    if isinstance(value, Document):
        return value
    name, known = converted(value, Text, place), library.bundled()
    if name in known and not (place.document.folder / name).is_file():
        return Document.read(known[name])
    try:
        path = Sources.locate(name, place)
    except InputError as error:
        hint = suggestion(Path(name).stem, known)
        raise InputError(f"{error}, nor a bundled scenario; {hint}") from None
    return Document.read(path)


def _assigned(scenario: Document, key: str, value: Any, place: Place) -> Document:
    origin = str(place.error(""))
    return scenario.with_value(key, None if yaml_tree.is_null(value) else value, origin)


def _overridden(scenario: Document, spec: StudySpec | MethodBlock, place: Place) -> Document:
    if spec.stop is not None:
        scenario = _assigned(scenario, "stop", spec.stop, place / "stop")
    for key, value in mapping(spec.set or {}, place / "set").items():
        if folded(key).split(".")[0] == "method":
            raise (place / "set" / key).error("give this in `methods`, or in `vary`")
        scenario = _assigned(scenario, key, value, place / "set" / key)
    return scenario


def _runs(
    scenario: Document, blocks: list[_Block], seeds: list[tuple[int | None, Place]]
) -> Iterator[tuple[_Block, int | None, dict[str, str], Document]]:
    for block in blocks:
        base = _assigned(scenario, "method", _method(block), block.place)
        base = _overridden(base, block.spec, block.place)
        for chosen in product(*block.cross.values()):
            run, settings = base, {}
            for key, (value, place) in zip(block.cross, chosen, strict=True):
                run, settings[key] = _assigned(run, key, value, place), _typed(value)
            for seed, place in seeds:
                seeded = run if seed is None else _assigned(run, "seed", str(seed), place)
                yield block, seed, settings, seeded


def _method(block: _Block) -> dict[str, Any]:
    """Return the scenario's `method`. Its factory's path is made to hold from any folder."""
    spec, factory = block.spec, block.spec.factory
    if isinstance(factory, str):
        factory = "{}:{}".format(*read_factory(factory, block.place / "factory", Sources()))
    method = {"name": spec.name, "factory": factory, "args": spec.args}
    return {key: value for key, value in method.items() if value is not None}


def _typed(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_typed(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(_typed, value)) + "]" if is_list(value) else str(value)


def _choices(value: Any, place: Place) -> Choices:
    choices, seen = listed(value, place), set()
    if not choices:
        raise place.error("give at least one value")
    for item, at in choices:
        if _typed(item) in seen:
            raise at.error(f"{_typed(item)[:60]} is repeated")
        seen.add(_typed(item))
    return choices


def _crossed(dotted: str) -> str:
    """Fold a key, except for the name of a factory's argument, in which letter case matters."""
    keys = dotted.split(".")
    last = next((n for n, key in enumerate(keys) if folded(key) == "args"), len(keys))
    return ".".join(
        [folded(".".join(keys[: last + 1])), *(key.strip() for key in keys[last + 1 :])]
    )


def _blocks(spec: StudySpec, root: Place) -> list[_Block]:
    varied: Cross = {}
    for key, values in mapping(spec.vary or {}, root / "vary").items():
        place = root / "vary" / key
        if folded(key) in ("seed", "method", "method.name"):
            raise place.error(f"list these in `{folded(key).split('.')[0]}s`")
        if isinstance(values, Mapping):
            raise place.error("expected a list of values, under a dotted key such as links.loss")
        varied[_crossed(key)] = _choices(values, place)
    blocks, mistakes = [], Mistakes()
    for item, place in _choices(spec.methods, root / "methods"):
        with mistakes.collected():
            method = structure(
                MethodBlock, {"name": item} if isinstance(item, str) else item, place
            )
            own: Cross = {}
            for name in ("step", "inner_rounds"):
                if (values := getattr(method, name)) is not None:
                    if f"method.{name}" in varied:
                        raise (place / name).error("`vary` has this key too; keep one of them")
                    own[f"method.{name}"] = _choices(values, place / name)
            for name in mapping(method.args or {}, place / "args"):
                if f"method.args.{name}" in varied:
                    raise (place / "args" / name).error("`vary` has this key too; keep one of them")
            blocks.append(_Block(method, place, own | varied))
    mistakes.report()
    return blocks


def _seeds(value: Any, place: Place) -> list[tuple[int | None, Place]]:
    if value is None:
        return [(None, place)]
    seeds: dict[int | None, Place] = {}
    for item, at in _choices(value, place):
        span = SEED_RANGE.fullmatch(item) if isinstance(item, str) else None
        first, last = map(int, span.groups()) if span else [converted(item, Seed, at)] * 2
        if last < first:
            raise at.error(f"the range {item} is empty")
        if len(seeds) + last - first >= MAX_RUNS:
            raise at.error(f"these are more seeds than the limit of {MAX_RUNS:,} runs")
        for seed in range(first, last + 1):
            if seeds.setdefault(seed, at) is not at:
                raise at.error(f"the seed {seed} is repeated")
    return list(seeds.items())


def _accuracies(value: Any, place: Place) -> list[float]:
    if value is None:
        return list(ACCURACIES)
    levels = {converted(item, Positive, at) for item, at in _choices(value, place)}
    if len(levels) > MAX_ACCURACIES:
        raise place.error(f"give at most {MAX_ACCURACIES}")
    return sorted(levels, reverse=True)


def _layout(value: Any, place: Place, blocks: list[_Block]) -> Layout:
    spec = structure(FigureSpec, value or {}, place)
    crossed = list(dict.fromkeys(key for block in blocks for key in block.cross))

    def key(name: str, known: list[str]) -> str | None:
        text = getattr(spec, name)
        if text is not None and _crossed(text) not in known:
            hint = suggestion(text, known) if known else "add it to `vary`"
            raise (place / name).error(f"the study does not cross '{text}'; {hint}")
        return None if text is None else _crossed(text)

    axes = list(AXES[:4])
    if spec.x is not None:
        axes = [choice(item, at, AXES + CALLS) for item, at in _choices(spec.x, place / "x")]
    return Layout(key("panels", ["method", *crossed]), axes, key("against", crossed))
