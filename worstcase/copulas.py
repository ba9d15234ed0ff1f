"""Copulas for a `reference`, a group or the ends of `Between`: from a matrix, data or a tau."""

from worstcase.api.copulas import fit, gaussian, pair, student

__all__ = ["fit", "gaussian", "pair", "student"]
