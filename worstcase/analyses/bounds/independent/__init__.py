"""The bracket over the laws in which blocks of inputs are independent of each other.

With the other blocks' laws held, the probability of a loss, or its mean excess over a level, is
linear in one block's law. These words are used throughout the package:

factor
    One block's law, in a product of such laws.
rest
    All inputs but those of one block.
payoff
    What a point of one block adds to the goal, as a mean over the rest.
harm
    One number for a point of a block, on which its payoff depends, or nearly so.
open block
    A block whose law is not known. A lone input's is, and so is that of a group with a copula.
"""
