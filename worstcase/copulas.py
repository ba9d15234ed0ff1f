"""Copulas for a `reference`, a group or `Between`: from a matrix, loadings, data or a tau."""

from worstcase.api.copulas import factor, fit, gaussian, pair, student

__all__ = ["factor", "fit", "gaussian", "pair", "student"]
