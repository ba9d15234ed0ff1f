"""Under a matrix: a race of whole vines, each calibrated to the knowledge with no model call.

They differ in their target matrix (where each pair lies in its range), their families and their
structure. These are raced in turn, since each calibration costs as much as thousands of model rows.
"""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from vines import Edge, Pair, Path, Vine
from vines.calibration import MANY_EDGES
from vines.correlation import gaussian_vine, partials_of
from vines.families import Band, Gaussian
from vines.sampling import columns_of
from worstcase.analyses.vine.scoring.objective import Objective
from worstcase.analyses.vine.scoring.pilot import Pilot
from worstcase.analyses.vine.scoring.racing import race, ranked
from worstcase.analyses.vine.solvers.greedy.bands import BAND_STRENGTHS, band_for, first_widths
from worstcase.analyses.vine.solvers.greedy.family_rules import (
    FamilyRule,
    TailOrientation,
    family_rules,
)
from worstcase.analyses.vine.solvers.greedy.root_orders import first_orders, perturbed_order
from worstcase.analyses.vine.solvers.greedy.target_matrices import target_matrices
from worstcase.analyses.vine.space.baseline import gaussian_ranges
from worstcase.analyses.vine.space.constraints import VineConstraints
from worstcase.analyses.vine.space.copula_grid import CopulaGrid
from worstcase.analyses.vine.space.moves import EdgeChange, SearchSpace

_MOST_PERTURBATIONS = 12
"""The perturbations of the best structure that are tried, in all rounds together."""

_PERTURBED_EDGES = 2500
"""Together they have at most this many edges, since a calibration's time grows with those."""

_PERTURBING_ROUNDS = 2
"""A second round starts from the winner of the first."""

_SHALLOW_TREES = 2
"""A rule that fails on all trees is tried on this many, and then on the first alone."""

_WIDTH_STEPS = (0.08, 0.04, 0.02, 0.01)
"""Steps in a band's width: from half the gap between the first widths, to less than its edge."""

_SURVIVORS = (6, 3)
"""The vines that go on to each larger sample."""

_CALIBRATED_RULES = 2
"""In a core of many edges, only this many rules are calibrated, beside those already raced."""

_ROUGH_DECIMALS = 3
"""The vines that choose those rules have their taus to this many places, and so share tables."""


class ConstrainedVine(NamedTuple):
    """A vine, with the constraints whose structure it keeps the knowledge in."""

    constraints: VineConstraints
    vine: Vine

    def space(self, grid: CopulaGrid) -> SearchSpace:
        """Return the moves in this structure. Their baseline is the vine's edges in the frame."""
        frame = self.constraints.frame.edges
        edges = {pair: edge for pair, edge in self.vine.edges.items() if pair in frame}
        return SearchSpace(grid, self.constraints, Vine(self.vine.dimension, edges))


class VineRecipe(NamedTuple):
    constraints: VineConstraints
    target: int
    """The place of its matrix among the race's targets."""
    rule: FamilyRule


class CalibratedRace:
    """Races calibrated vines. `linkable` are the unknown pairs that they may link."""

    def __init__(
        self, objective: Objective, pilot: Pilot, alone: Sequence[EdgeChange], linkable: set[Pair]
    ) -> None:
        self._objective = objective
        self._slopes = np.array(pilot.slopes)
        self._constraints = objective.space.constraints
        self._ranges = gaussian_ranges(self._constraints)
        in_core = [move for move in alone if objective.space.is_in_core(move.pair)]
        widen = objective.harmful_end * objective.quantity.side
        self._targets = target_matrices(self._ranges, linkable, self._slopes, in_core, widen)
        self._rules = family_rules(self._constraints.families, objective.harmful_end)
        self._structures: dict[frozenset[Edge], VineConstraints] = {}
        self._vines: dict[VineRecipe, Vine | None] = {}
        self._gaussian_vines: dict[
            tuple[VineConstraints, int], tuple[dict[Pair, float], TailOrientation]
        ] = {}

    def worst(self) -> ConstrainedVine | None:
        """Return the winner, if any vine could be calibrated."""
        structures = list(map(self._structure, first_orders(self._targets[-1], self._slopes)))
        first = structures[0]

        # The heaviest tails may not reach the widest target, and the plainest family always does.
        heaviest = self._rules[0]
        plainest_family = self._constraints.default_paths[0].family
        plainest = next(rule for rule in self._rules if rule.family == plainest_family)
        targets_and_rules = product(range(len(self._targets)), (heaviest, plainest))
        recipes = [VineRecipe(first, target, rule) for target, rule in targets_and_rules]
        leaders = self._race(recipes) or recipes

        target = next((recipe.target for recipe in leaders if recipe.rule == heaviest), 0)
        recipes = [VineRecipe(first, target, rule) for rule in self._rules]
        leaders = self._race([*leaders, *self._worth_calibrating(recipes, _CALIBRATED_RULES)])

        best_of_each_rule = {recipe.rule: recipe for recipe in reversed(leaders)}
        two_rules = list(reversed(best_of_each_rule.values()))[:2]
        recipes = [recipe._replace(constraints=one) for recipe in two_rules for one in structures]
        if len(first.core.edges) > MANY_EDGES:
            recipes = [*leaders[:1], *self._worth_calibrating(recipes[: len(structures)], 1)]
        leaders = self._race(recipes)
        if not leaders:
            return None

        rng = np.random.default_rng(self._objective.seed)
        for _ in range(_PERTURBING_ROUNDS):
            leaders = self._race([*leaders, *self._perturbations(leaders[0], rng)])
        return self._constrained_vine(leaders[0])

    def worst_with_bands(self) -> ConstrainedVine | None:
        """Return the winner among vines with bands in the first tree and plain copulas above."""
        constraints = self._structure(first_orders(self._targets[-1], self._slopes)[0])
        harmful_end = self._objective.harmful_end

        def recipes(target: int, strength: float, widths: Iterable[float]) -> list[VineRecipe]:
            bands = (band_for(constraints, self._targets[target], strength, one) for one in widths)
            rules = (FamilyRule(band, harmful_end) for band in bands if band)
            return [VineRecipe(constraints, target, rule) for rule in rules]

        first_width, *other_widths = first_widths(self._objective.quantity, harmful_end)
        placements = {
            recipe: (target, strength)
            for target, strength in product(range(len(self._targets)), BAND_STRENGTHS)
            for recipe in recipes(target, strength, [first_width])
        }
        leaders = self._race(list(placements))[:1]
        target, strength = placements[leaders[0]] if leaders else (0, BAND_STRENGTHS[0])
        leaders = self._race([*leaders, *recipes(target, strength, other_widths)])
        if not leaders:
            return None
        leader = leaders[0]
        for step in _WIDTH_STEPS:
            low, high = leader.rule.family.fixed
            nearby = recipes(target, strength, (high - low - step, high - low + step))
            leader = self._race([leader, *nearby])[0]
        return self._constrained_vine(leader)

    def _worth_calibrating(self, recipes: list[VineRecipe], count: int) -> list[VineRecipe]:
        """Return all the recipes or, among many edges, the `count` that do most uncalibrated."""
        if len(recipes) <= count or len(recipes[0].constraints.core.edges) <= MANY_EDGES:
            return recipes
        vines = list(map(self._uncalibrated, recipes))
        scores = self._objective.score_vines(vines, self._objective.sizes.racing.small)
        return ranked(dict(zip(recipes, scores, strict=True)))[:count]

    def _uncalibrated(self, recipe: VineRecipe) -> Vine:
        """Return the recipe's vine with the taus of the Gaussian one."""
        constraints = recipe.constraints
        partials, orientation = self._gaussian_vine(constraints, recipe.target)
        copulas = {}
        for pair, edge in constraints.frame.edges.items():
            if pair not in constraints.fixed_edges:
                tau = round(Gaussian().tau(partials[pair]), _ROUGH_DECIMALS)
                copulas[pair] = orientation.path(recipe.rule, edge, tau).at(tau)
        return constraints.frame.relinked(copulas)

    def _gaussian_vine(
        self, constraints: VineConstraints, target: int
    ) -> tuple[dict[Pair, float], TailOrientation]:
        """Return the partial correlations that give a target, and the rotations that they imply."""
        if (constraints, target) not in self._gaussian_vines:
            frame = constraints.frame
            columns = columns_of(frame)
            partials = partials_of(self._targets[target], columns)
            factor = gaussian_vine(frame.dimension, columns, partials, {}).factor
            orientation = TailOrientation(constraints, factor, self._slopes)
            self._gaussian_vines[constraints, target] = partials, orientation
        return self._gaussian_vines[constraints, target]

    def _constrained_vine(self, finalist: VineRecipe) -> ConstrainedVine:
        vine = self._vines[finalist]
        assert vine is not None
        return ConstrainedVine(finalist.constraints, vine)

    def _perturbations(self, recipe: VineRecipe, rng: np.random.Generator) -> list[VineRecipe]:
        """Return the recipe in structures whose first roots differ a little from its own."""
        core = recipe.constraints.core.edges
        inputs = {k for pair in core for k in pair}
        count = min(_MOST_PERTURBATIONS, _PERTURBED_EDGES // len(core)) // _PERTURBING_ROUNDS
        orders = (perturbed_order(recipe.constraints.order, inputs, rng) for _ in range(count))
        return [recipe._replace(constraints=self._structure(order)) for order in orders]

    def _race(self, recipes: list[VineRecipe]) -> list[VineRecipe]:
        """Return the finalists among the recipes that can be calibrated, the worst first."""
        objective = self._objective
        distinct: dict[frozenset[Edge], tuple[Vine, VineRecipe]] = {}
        for recipe in recipes:
            if recipe not in self._vines:
                self._vines[recipe] = self._calibrated(recipe)
            if vine := self._vines[recipe]:
                distinct.setdefault(frozenset(vine.linked.values()), (vine, recipe))
        recipe_of = dict(distinct.values())
        if len(recipe_of) < 2:
            return list(recipe_of.values())
        _, *sizes = objective.sizes.racing
        if len(recipes[0].constraints.core.edges) > MANY_EDGES:  # the largest sample takes seconds
            sizes.pop()
        scores, _ = race(list(recipe_of), objective.scores_by_vine, sizes, _SURVIVORS)
        return [recipe_of[vine] for vine in ranked(scores)]

    def _calibrated(self, recipe: VineRecipe) -> Vine | None:
        """Return the recipe's vine, with its rule on as many trees as the knowledge allows."""
        constraints = recipe.constraints
        matrix = self._targets[recipe.target]
        frame = constraints.frame
        _, orientation = self._gaussian_vine(constraints, recipe.target)
        depth = 1 + max(edge.tree for edge in frame.edges.values())
        if isinstance(recipe.rule.family, Band):
            depth = 1

        def path_of(edge: Edge, tau: float) -> Path:
            if edge.tree < depth:
                return orientation.path(recipe.rule, edge, tau)
            return constraints.paths.get(edge.pair, constraints.default_paths)[0]

        while depth:
            requested = constraints.requested_edges_for(matrix, self._ranges, path_of)
            if vine := constraints.settle(frame, requested):
                return vine
            depth = min(depth // 2, _SHALLOW_TREES)
        return None

    def _structure(self, order: list[int]) -> VineConstraints:
        """Return the constraints for this order of roots: one object for each distinct frame."""
        found = self._constraints.in_order(order)
        return self._structures.setdefault(frozenset(found.frame.edges.values()), found)
