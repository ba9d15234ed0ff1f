"""Searches that list no pairs: among factor copulas, on the leading inputs, or on the totals."""
