"""The two kinds of state that a checkpoint holds: arrays spread over ranks, and shared numbers."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from .arrays import Bools, Floats, Ints


class Field(NamedTuple):
    """An array that a rank updates in place.

    Each row has a key that does not depend on the ranks, so a run can resume on other ranks.
    """

    values: Floats
    keys: Ints
    owned: Bools | None = None  # where rows are copied on several ranks, the ones to save here

    def to_save(self) -> "Field":
        if self.owned is None or self.owned.all():
            return Field(self.values, self.keys)
        return Field(self.values[self.owned], self.keys[self.owned])


class Scalars:
    """A base for objects whose state is a few numbers that are the same on every rank."""

    # For each name in a checkpoint, the attribute that it stands for. Those names never change.
    stored: ClassVar[dict[str, str]] = {}

    def saved(self) -> dict[str, float]:
        return {name: getattr(self, attribute) for name, attribute in self.stored.items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        """Take the saved numbers. One that an earlier release did not store keeps its value."""
        for name, attribute in self.stored.items():
            if name in saved:
                setattr(self, attribute, saved[name])
