"""Attaining laws under envelopes and monotone pairs, which bind a copula at every level.

A law that crosses its cells along their diagonals is not monotone, and leaves an envelope between
the nodes of its grid. One that fills each cell evenly has the bilinear interpolation of its nodes
as its copula. That is monotone if the nodes are, and its distance from an envelope is known.
"""
