"""The stages of a bracket with independent blocks."""

from copy import copy

from worstcase.analyses.bounds import duality, groups
from worstcase.analyses.bounds.attaining import AttainingCandidate
from worstcase.analyses.bounds.independent.limits import product_limits
from worstcase.analyses.bounds.independent.open_blocks import OpenBlocks
from worstcase.analyses.bounds.independent.worst_product import worst_product
from worstcase.analyses.bounds.limits.limit import Limit
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.stages import is_closed, limits_from_margins, worst_law
from worstcase.analyses.bounds.verdict import least_severity
from worstcase.engine.evaluator import Evaluator


def worst_law_of_blocks(
    problem: BracketProblem, evaluator: Evaluator, limits: list[Limit]
) -> AttainingCandidate | None:
    """Return the worst law found with independent blocks, if any, and add to `limits`."""
    problem.abandon_start()
    problem.ensure_probed()
    limits += limits_from_margins(problem)
    blocks = OpenBlocks(problem)
    if not (found := worst_product(problem, evaluator, blocks)):
        return None
    product_limits(problem, evaluator, blocks, found, limits)
    if blocks.members and not is_closed(problem, found.valued, limits):
        with problem.stage("proving a limit", 3 / 4):
            _limits_as_one_block(copy(problem), blocks, found, limits)
    # If there is no limit, the reason then names no input whose shape does not matter.
    problem.box = problem.box._replace(shape=problem.box.shape.among(blocks.units))
    return found


def _limits_as_one_block(
    problem: BracketProblem, blocks: OpenBlocks, found: AttainingCandidate, limits: list[Limit]
) -> None:
    """Add those limits that ignore the independence, and may use what the others left out.

    It changes the scales and the loss of `problem`, which should be a copy.
    """
    problem.notes = []
    if problem.states:
        worst_law(problem, limits)
        return
    if problem.knowledge.blocks:
        limits += groups.build_blocks(problem)
    if (
        len(blocks.members) > 1
        and any(map(blocks.has_statements, blocks.members))
        and problem.is_monotone
    ):
        limits += duality.limit_on_grid(problem, found.valued, least_severity(limits))
