"""Brackets from totals: under statements between them, and for a model that reads only a few.

A *part* is a sum of inputs that the model sees only as a whole. The parts do not overlap, although
the totals that the model takes may.
"""
