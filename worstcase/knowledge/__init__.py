"""What is known about the dependence. These functions turn tables and copulas into `known`."""

from worstcase.knowledge.envelope_tables import (
    around_reference,
    band_from_observations,
    between_matrices,
)
from worstcase.knowledge.tables import from_matrix, from_observations

__all__ = [
    "around_reference",
    "band_from_observations",
    "between_matrices",
    "from_matrix",
    "from_observations",
]
