"""The normal equations of a sparse matrix whose rows each span a few neighbouring columns."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from vines import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class BandedNormalMatrix:
    """Forms M' diag(d) M for a sparse M, in the lower banded storage of LAPACK."""

    def __init__(self, matrix: csr_array) -> None:
        from scipy.sparse import csr_array

        matrix.sort_indices()
        counts = np.diff(matrix.indptr)
        self._size = matrix.shape[1]
        parts = []
        for left, right in combinations_with_replacement(range(counts.max()), 2):
            rows = np.flatnonzero(counts > right)
            i, j = matrix.indptr[rows] + left, matrix.indptr[rows] + right
            offsets = matrix.indices[j] - matrix.indices[i]
            parts.append((matrix.data[i] * matrix.data[j], offsets, matrix.indices[i], rows))
        values, offsets, columns, rows = map(np.concatenate, zip(*parts, strict=True))
        self._width = int(offsets.max()) + 1
        self._places, entries = np.unique(columns * self._width + offsets, return_inverse=True)
        self._map = csr_array((values, (entries, rows)), shape=(len(self._places), len(counts)))

    def band(self, diagonal: Array) -> Array:
        band = np.zeros(self._size * self._width)
        band[self._places] = self._map @ diagonal
        return band.reshape(self._size, -1).T
