"""The reduction of a problem to its totals, each of which moves as a block.

A *lone* input is in none of the totals that are reduced. The *reduced problem* has the totals and
the lone inputs as its inputs. A law of those is *lifted* to a law of all inputs.
"""

from worstcase.analyses.totals.reduction import TotalsReduction, reduced_to_totals

__all__ = ["TotalsReduction", "reduced_to_totals"]
