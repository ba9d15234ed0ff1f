"""The copula in use today, to give to `Problem` as `reference`: from a matrix, or from data."""

from worstcase.api.copulas import fit, gaussian, student

__all__ = ["fit", "gaussian", "student"]
