"""Ask what a batch's terms or sets are, without building them: `set_kind(batch).is_box`.

The properties are listed in `Kind`, `Term` and `ConvexSet`. No module compares a kind's name.
Only the class that is asked for is imported.
"""

from .batch import Batch, Kind
from .objectives import TERMS, Term
from .sets import SETS
from .sets.base import ConvexSet


def term_kind(batch: Batch) -> type[Term]:
    """Return the class of the function itself, whatever it is applied to (`batch.of`)."""
    return TERMS[batch.kind]


def set_kind(batch: Batch) -> type[ConvexSet]:
    """An intersection has none of its parts' properties. To ask those, use `flattened`."""
    if batch.is_intersection:
        from .sets.intersection import Intersection

        return Intersection
    return SETS[batch.kind]


def kind_of(batch: Batch) -> type[Kind]:
    """Take a batch of terms or of sets, to ask for a property that both have."""
    return term_kind(batch) if batch.kind in TERMS else set_kind(batch)
