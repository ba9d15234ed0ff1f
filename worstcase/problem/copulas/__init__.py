"""Copulas from what an analyst has: a correlation matrix, or joint observations."""
