"""Tables of classes by name, which import a class only when a shard needs it."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TypeVar

T = TypeVar("T")


class Registry(Mapping[str, type[T]]):
    def __init__(self, package: str, **locations: str) -> None:
        """Take each class's location in `package`, as "module:Class"."""
        self._package = package
        self._locations = locations
        self._imported: dict[str, type[T]] = {}

    def __getitem__(self, name: str) -> type[T]:
        if name not in self._imported:
            module, attribute = self._locations[name].split(":")
            self._imported[name] = getattr(import_module(f"{self._package}.{module}"), attribute)
        return self._imported[name]

    def __contains__(self, name: object) -> bool:
        return name in self._locations

    def __iter__(self) -> Iterator[str]:
        return iter(self._locations)

    def __len__(self) -> int:
        return len(self._locations)
