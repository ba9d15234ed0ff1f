"""Totals as blocks: the law inside each, the law of the total, and references between totals."""
