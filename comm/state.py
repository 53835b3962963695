"""State that is spread over ranks, keyed so that any other placement can take it over."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .arrays import Floats, Ints, offsets_of
from .field import Field as Field
from .world import World


class Scalars:
    """Numbers that are the same on every rank."""

    stored: ClassVar[dict[str, str]] = {}  # an attribute for each name in a checkpoint

    def saved(self) -> dict[str, float]:
        return {name: getattr(self, attribute) for name, attribute in self.stored.items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        """A number that an earlier release did not store keeps its first value."""
        for name, attribute in self.stored.items():
            if name in saved:
                setattr(self, attribute, saved[name])


def _order(keys: Ints) -> Ints | slice:
    return slice(None) if (keys[1:] > keys[:-1]).all() else np.argsort(keys, kind="stable")


class Collector:
    """Brings fields to rank 0. Those that share their array of keys must save the same rows: it
    then travels, and is sorted, once."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._seen: list[tuple[Ints, Ints | slice, Ints]] = []  # own keys, the order, all keys

    def __call__(self, field: Field) -> Field | None:
        """Return all ranks' values in the order of the keys, on rank 0."""
        piece, seen = field.to_save(), [each for each in self._seen if each[0] is field.keys]
        pieces = self._world.gather((piece.values, None if seen else piece.keys))
        if not seen:
            keys = np.concatenate([field.keys[:0], *(keys for _, keys in pieces)])
            self._seen += (seen := [(field.keys, order := _order(keys), keys[order])])
        if not pieces:
            return None
        _, order, keys = seen[0]
        return Field(np.concatenate([values for values, _ in pieces])[order], keys)

    def values(self, fields: Mapping[str, Field]) -> dict[str, Floats]:
        """Return them by name, which off rank 0 is none."""
        return {name: all_.values for name, field in fields.items() if (all_ := self(field))}


def distribute(world: World, field: Field, collected: Floats | None) -> None:
    """Overwrite every rank's values from what a `Collector` once returned, which rank 0 has."""
    wanted = world.gather(field._replace(values=np.empty((len(field.keys), 0))))
    pieces = None
    if collected is not None:
        keys = np.sort(np.concatenate([piece.to_save().keys for piece in wanted]))
        pieces = iter([collected[keys.searchsorted(piece.keys)] for piece in reversed(wanted)])
    field.values[:] = world.scatter(pieces)


def collect_blobs(world: World, blobs: dict[int, bytes]) -> dict[str, Any]:
    """Return all agents' bytes as two arrays, on rank 0."""
    every = sorted(item for piece in world.gather(blobs) for item in piece.items())
    data = np.frombuffer(b"".join(blob for _, blob in every), np.uint8)
    return {"agents.data": data, "agents.sizes": np.array([len(blob) for _, blob in every])}


def distribute_blobs(
    world: World, agents: list[int], collected: Mapping[str, Any] | None
) -> dict[int, bytes]:
    wanted, pieces = world.gather(agents), None
    if collected is not None:
        data, ends = collected["agents.data"].tobytes(), offsets_of(collected["agents.sizes"])
        pieces = iter([{a: data[ends[a] : ends[a + 1]] for a in own} for own in reversed(wanted)])
    return world.scatter(pieces)
