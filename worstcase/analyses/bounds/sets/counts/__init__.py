"""Sums of two-valued inputs, such as obligors: linear programmes on the counts of defaults."""
