"""Find a model's Parameters and read their values."""

import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cpgd.scenarios.files.errors import InputError

from .refusals import nodes, quoted

Values = dict[int, Any]  # dense or sparse arrays, by the ids of their Parameters


def find_parameters(problem: Any) -> list[Any]:
    """Return all of them. `problem.parameters()` misses some, such as those in a perspective."""
    return [node for node in nodes(problem) if isinstance(node, cp.Parameter)]


def read_values(parameters: list[Any]) -> Values:
    """Copy each value. It is read once, since a callback may give another one the next time."""
    values = {}
    for parameter in parameters:
        value = _present_value(parameter)
        if value is None:
            raise InputError(f"the parameter {quoted(parameter)} has no value")
        values[parameter.id] = value.copy() if sparse.issparse(value) else np.array(value, float)
    return values


def _present_value(parameter: Any) -> Any:
    if not parameter.attributes["sparsity"]:
        return parameter.value
    with warnings.catch_warnings(action="ignore"):  # CVXPY advises against reading it this way
        value = parameter.value
    return None if value is None else sparse.csc_array(value)


def changed_ids(old: Values, new: Values) -> Iterator[int]:
    """Yield the ids of the Parameters whose values differ."""
    for key, value in new.items():
        if key not in old:
            yield key
        elif sparse.issparse(value) or sparse.issparse(old[key]):
            if (sparse.csr_array(value) != sparse.csr_array(old[key])).nnz:
                yield key
        elif not np.array_equal(value, old[key]):
            yield key
