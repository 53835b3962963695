"""Sparse matrices: written out in the scenario, or in a .npz or Matrix Market file."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpgd.agents.sparse import Sparse
from cpgd.comm.arrays import Ints
from cpgd.scenarios.files.matrix_files import SUFFIXES, read_matrix
from cpgd.scenarios.syntax.document import Place, folded, key_in
from cpgd.scenarios.syntax.schema import MAX_COMPONENTS, ParameterFileSpec, SparseSpec
from cpgd.scenarios.syntax.sources import Sources, cited
from cpgd.scenarios.syntax.values import numbers, structure, whole_numbers_below


def is_sparse(value: Any) -> bool:
    """Tell whether a value is a sparse matrix, writes one out, or names a file of one."""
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
        path = sources.path(spec.file, place)
        with cited(place):
            matrix = Sparse.of(read_matrix(path, spec.encoding, MAX_COMPONENTS))
    if not np.isfinite(matrix.value).all():
        raise place.error("the matrix has an entry that is not finite")
    return matrix


def _written_out(value: Any, place: Place) -> Sparse:
    """Read a matrix from its shape, and the row, the column and the value of each entry."""
    from scipy.sparse import coo_array

    spec = structure(SparseSpec, value, place)
    height, width = _read_shape(spec.shape, place / "shape")
    values = numbers(spec.values, place / "values").ravel()
    rows = _read_indices(spec.rows, place / "rows", len(values), height)
    columns = _read_indices(spec.columns, place / "columns", len(values), width)
    return Sparse.of(coo_array((values, (rows, columns)), (height, width)))


def _read_shape(value: Any, place: Place) -> tuple[int, int]:
    shape = numbers(value, place)
    wrong = (shape % 1 != 0) | (shape < 1) | (shape > MAX_COMPONENTS)
    if shape.shape != (2,) or wrong.any():
        raise place.error(
            f"expected [rows, columns], two whole numbers from 1 to {MAX_COMPONENTS:,}"
        )
    return int(shape[0]), int(shape[1])


def _read_indices(value: Any, place: Place, count: int, size: int) -> Ints:
    indices = numbers(value, place).ravel()
    if len(indices) != count:
        raise place.error(f"there are {len(indices):,} for {count:,} values")
    return whole_numbers_below(size, indices, place)


def npz_bytes(matrix: Sparse) -> bytes:
    """Return a file that scipy.sparse.load_npz reads."""
    stream = io.BytesIO()
    np.savez(
        stream,
        format=b"coo",
        shape=matrix.shape,
        row=matrix.row,
        col=matrix.column,
        data=matrix.value,
    )
    return stream.getvalue()
