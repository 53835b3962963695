"""Sparse matrices in scipy's .npz files and in Matrix Market files."""

import io
import re
from inspect import signature
from pathlib import Path
from typing import Any

from .errors import InputError
from .text import read_text

SUFFIXES = (".npz", ".mtx")
# Anchored, since scipy would read 1,5 as 1 and pass over the rest.
_NOT_NUMBERS = re.compile(r"^(?!%).*[^\deE.+\- \t\n].*$", re.MULTILINE)


def read_matrix(path: Path, encoding: str | None, most: int) -> Any:
    """Return a scipy matrix of at most `most` rows and columns."""
    from scipy import sparse

    packed = path.suffix.lower() == ".npz"
    try:
        if packed:
            with path.open("rb") as file:
                matrix = sparse.load_npz(file)
            if hasattr(matrix, "check_format"):
                matrix.check_format()
        else:
            matrix = _matrix_market(path, encoding)
        matrix = sparse.coo_array(matrix)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any of a dozen types
        kind = "matrix from scipy.sparse.save_npz" if packed else "Matrix Market file"
        raise InputError(f"{path}: not a readable {kind}: {error}") from None
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
        raise InputError(f"{path}: expected a matrix of real numbers")
    if max(matrix.shape) > most:
        raise InputError(f"{path}: the matrix has more than {most:,} rows or columns, the limit")
    return matrix


def _matrix_market(path: Path, encoding: str | None) -> Any:
    from scipy.io import mmread

    text = re.sub(r"(?m)^[ \t]+", "", read_text(path, encoding).replace("\xa0", " "))
    text = text.replace("\u2212", "-")
    if text.lstrip().startswith("%%") and (odd := _NOT_NUMBERS.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        cause = f"expected numbers with a decimal point, not '{odd[0][:60]}'"
        raise InputError(f"{path}, line {line}: {cause}")
    # scipy 1.14 lacks the option, and 1.18 deprecates its default.
    options = {"spmatrix": False} if "spmatrix" in signature(mmread).parameters else {}
    return mmread(io.BytesIO((text.strip() + "\n").encode()), **options)
