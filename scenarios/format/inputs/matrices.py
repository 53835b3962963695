"""Sparse matrices: written out in the scenario, or in a .npz or Matrix Market file."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cpgd.agents.sparse import Sparse
from cpgd.scenarios.files.matrix_files import SUFFIXES, read_matrix
from cpgd.scenarios.syntax.document import Place, folded, key_in
from cpgd.scenarios.syntax.schema import MAX_COMPONENTS, ParameterFileSpec, SparseSpec
from cpgd.scenarios.syntax.sources import Sources, cited
from cpgd.scenarios.syntax.values import numbers, structure


def is_sparse(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return isinstance(value, Sparse)
    name = folded(value.get(key_in(value, "file"))).removesuffix(".gz")
    return name.endswith(SUFFIXES) or [*map(folded, value)] == ["sparse"]


def read_sparse(value: Any, place: Place, sources: Sources) -> Sparse:
    if isinstance(value, Sparse):
        matrix = value
    elif key_in(value, "sparse") in value:
        matrix = _written_out(value[key_in(value, "sparse")], place / "sparse")
    else:
        spec = structure(ParameterFileSpec, value, place)
        if spec.column is not None or spec.key or spec.decimal:
            raise place.error(
                "this file is one matrix for all; give no `column`, `key` or `decimal`"
            )
        path: Path = sources.path(spec.file, place)
        with cited(place):
            matrix = Sparse.of(read_matrix(path, spec.encoding, MAX_COMPONENTS))
    if not np.isfinite(matrix.value).all():
        raise place.error("the matrix has an entry that is not finite")
    return matrix


def _written_out(value: Any, place: Place) -> Sparse:
    from scipy.sparse import coo_array

    spec = structure(SparseSpec, value, place)
    shape = numbers(spec.shape, place / "shape")
    if (
        shape.shape != (2,)
        or (shape % 1).any()
        or not 1 <= min(shape) <= max(shape) <= MAX_COMPONENTS
    ):
        cause = f"expected [rows, columns], two whole numbers from 1 to {MAX_COMPONENTS:,}"
        raise (place / "shape").error(cause)
    values, places = numbers(spec.values, place / "values").ravel(), []
    for name, size in zip(("rows", "columns"), shape, strict=True):
        at = numbers(getattr(spec, name), place / name).ravel()
        if len(at) != len(values):
            raise (place / name).error(f"there are {len(at):,} for {len(values):,} values")
        if (wrong := at[(at % 1 != 0) | (at < 0) | (at >= size)]).size:
            raise (place / name).error(
                f"{wrong[0]:g} is not a whole number from 0 to {size - 1:.0f}"
            )
        places.append(at.astype(np.intp))
    return Sparse.of(coo_array((values, tuple(places)), tuple(map(int, shape))))


def npz_bytes(matrix: Sparse) -> bytes:
    """Return a file that scipy.sparse.load_npz reads."""
    stream, arrays = io.BytesIO(), {"row": matrix.row, "col": matrix.column, "data": matrix.value}
    np.savez(stream, format=b"coo", shape=matrix.shape, **arrays)  # type: ignore[arg-type]
    return stream.getvalue()
