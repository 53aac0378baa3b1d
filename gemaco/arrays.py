"""Names for array types, and the numbering of distinct rows that every stage uses to share work."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """Number the distinct rows of a table of non-negative whole numbers, in sorted order.

    Returns the first row of each kind, and the kind of each row.
    """
    key = np.zeros(len(columns[0]), np.int64)
    if not len(key):
        return key, key
    size = 1
    for column in columns:
        width = int(column.max()) + 1
        if size * width >= 2**62:
            kinds, key = np.unique(key, return_inverse=True)
            size = len(kinds)
        key = key * width + column
        size *= width
    _, first, kind = np.unique(key, return_index=True, return_inverse=True)
    return first, kind


def codes(values: Floats | Ints) -> Ints:
    """Whole numbers that are equal where the values are. All NaNs are equal."""
    return np.unique(values, return_inverse=True)[1].reshape(values.shape)
