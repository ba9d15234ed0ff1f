"""Chooses the path of worst laws that suits a goal and the knowledge."""

from worstcase.analyses.bounds.goal import Goal, QuantileGoal
from worstcase.analyses.stress.block_paths import BlockMeanPath, BlockQuantilePath
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.mean_path import MeanPath
from worstcase.analyses.stress.path import StressPath
from worstcase.analyses.stress.quantile_path import QuantilePath
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.margins.inputs import Inputs


def path_of(
    rows: WeightedRows,
    constraints: DiscretisedConstraints,
    goal: Goal,
    limit: float,
    inputs: Inputs,
    is_pilot: bool = False,
) -> StressPath:
    """Return the path of worst laws for this goal. One that `is_pilot` is solved less finely."""
    if not isinstance(goal, QuantileGoal):
        kind = BlockMeanPath if constraints.factors else MeanPath
        return kind(rows, constraints, goal, limit, inputs, is_pilot)
    if constraints.factors:
        return BlockQuantilePath(rows, constraints, goal, limit, is_pilot)
    return QuantilePath(rows, constraints, goal, limit)
