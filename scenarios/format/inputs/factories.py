"""The user's own code: the `factory` that names it, and the `args` that it is called with."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpgd.agents.batch import Parameter
from cpgd.scenarios.syntax.document import Place, key_in
from cpgd.scenarios.syntax.factory_args import typed
from cpgd.scenarios.syntax.schema import Text
from cpgd.scenarios.syntax.sources import CodeSource, Sources
from cpgd.scenarios.syntax.values import converted, listed

from .parameters import Items, form_of, read_values, require_one_each
from .shapes import Values, per_item, shared


def read_factory(value: Any, place: Place, sources: Sources) -> CodeSource:
    """Read file.py:name, and find the file without running it."""
    text = "" if value is None else converted(value, Text, place)
    file, _, name = text.rpartition(":")
    if not (file and name.isidentifier()):
        raise place.error("write it as file.py:name")
    source = CodeSource(sources.locate(file, place), name)
    sources.code[place.keys] = source
    return source


def read_argument(value: Any, place: Place, items: Items) -> Values:
    """Read one of `args`. It takes the forms of a parameter, but may hold more than numbers."""
    form = form_of(value)
    if form is None:
        return shared(_objects([(value, place)]).reshape(()))
    if form == "each" and len(value) == 1:
        each = value[key_in(value, form)]
        require_one_each(each, place / form, items)
        return per_item(_objects(listed(each, place / form)))
    return read_values(value, place, Parameter(("r",)), items)


def _objects(values: list[tuple[Any, Place]]) -> NDArray[Any]:
    """Return an array with one object for each value, even for a value that is a list."""
    array = np.empty(len(values), object)
    for position, (value, place) in enumerate(values):
        array[position] = typed(value, place)
    return array
