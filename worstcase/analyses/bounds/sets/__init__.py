"""Brackets under statements on sets and on totals' spreads, which are never written out in pairs.

Inputs that the statements treat alike form a bucket. A law that is exchangeable inside each bucket
meets every pair's statement if it meets one for each two buckets.
"""
