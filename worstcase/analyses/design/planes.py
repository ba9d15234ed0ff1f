"""Cutting planes: attack a design, keep the worst law as a cut, and optimise against all cuts."""

from __future__ import annotations

from typing import NamedTuple

from vines import Array
from worstcase.analyses.design.bundle import TOLERANCE, AttackedDesign, CutBundle
from worstcase.analyses.design.master import MasterProblem, RatedDesign

_SAMPLED_TOLERANCE = 5e-3
"""Where attacks are sampled, the last step is taken untried, and leaves an error of second order.
Either tolerance doubles each time that the cost turns back, since the steps are then noise."""

_LOOSEST_TOLERANCE = 0.02
"""A larger gain is never put down to noise."""

_BASE_ROUNDS = 12
_ROUNDS_PER_VARIABLE = 3
"""The most rounds. A smooth problem takes three or four, and each kink one or two more."""

_MOST_RESTORATIONS = 6
_GROWTH = 3
"""A design that just fails is moved so many times, with margins that grow by this factor."""

_MOST_CHALLENGERS = 4
"""The listed choices that are attacked although the cuts rate them below the best."""


class Proposal(NamedTuple):
    """Where the rounds ended. The design may not have been attacked.

    Attributes:
        is_feasible: Whether the cuts let it pass. If not, it is the nearest to passing.
        is_rough: Whether they stopped because cuts mislead there.
    """

    design: Array
    is_feasible: bool = True
    has_converged: bool = True
    is_rough: bool = False


def first_guess(bundle: CutBundle, start: Array) -> Array:
    """Return the best design against one attack on `start`."""
    latest = bundle.attacked(start)
    return start if latest.is_infinite else bundle.master(latest).solve(start).design


def cutting_planes(bundle: CutBundle, start: Array) -> Proposal:
    """Find the best design from `start`, adding to the bundle on the way."""
    rounds = _BASE_ROUNDS + _ROUNDS_PER_VARIABLE * len(start)
    search = _in_ranges if bundle.attacker.question.space.continuous else _among_choices
    if found := search(bundle, start, rounds):
        return found
    return _best_tried(bundle)._replace(has_converged=False)


def _best_tried(bundle: CutBundle) -> Proposal:
    finite = [one for one in bundle.tried if not one.is_infinite]
    best = min((bundle.rated(one, finite[-1]) for one in finite), key=RatedDesign.rank)
    return Proposal(best.design, not best.violation)


def _in_ranges(bundle: CutBundle, design: Array, rounds: int) -> Proposal | None:
    question = bundle.attacker.question
    has_limits = bundle.attacker.adversary.has_limits
    tolerance = TOLERANCE if has_limits else _SAMPLED_TOLERANCE
    scattered = question.space.scattered
    last_change = 0.0
    was_near = False
    for _ in range(rounds):
        latest = bundle.attacked(design)
        if latest.is_infinite or latest.is_rough_at(design):
            return Proposal(design, is_rough=True)
        here = bundle.rated(latest, latest)
        proposed = bundle.master(latest).solve(design, scattered)
        if proposed.violation and not here.violation:  # the cuts deny what the attack has shown
            return Proposal(design, is_rough=len(design) == 1)
        if latest.is_rough_at(proposed.design):
            return Proposal(proposed.design, is_rough=True)

        change = proposed.cost - here.cost
        if change * last_change < 0 and abs(change) > abs(last_change) / 2:
            tolerance = min(2 * tolerance, _LOOSEST_TOLERANCE)
        is_near = _is_near(here, proposed, tolerance)
        if is_near and not has_limits:
            return Proposal(proposed.design, not proposed.violation)
        # A limit is known only where it was attacked. A worst cost is level near its least, so
        # there one more step still moves the design.
        is_settled = is_near and bool(was_near or question.cost)
        if is_settled and here.violation and not proposed.violation:
            return _restored(bundle, latest)
        if is_settled:
            return _best_tried(bundle) if question.cost else Proposal(design, not here.violation)

        scattered = question.space.scattered if proposed.violation else []
        last_change = change
        was_near = is_near
        design = proposed.design
    return None


def _restored(bundle: CutBundle, latest: AttackedDesign) -> Proposal | None:
    """Bring a design that just fails to pass, by the shortest moves.

    Optimising further would move it along the edge of what passes, where the slopes' errors would
    make it fail again.
    """
    for attempt in range(_MOST_RESTORATIONS):
        restored = bundle.master(latest, caution=_GROWTH**attempt).restored(latest.design)
        latest = bundle.attacked(restored.design)
        if latest.is_infinite:
            return Proposal(latest.design, is_rough=True)
        if not bundle.rated(latest, latest).violation:
            return _best_tried(bundle)
    return None


def _is_near(here: RatedDesign, proposed: RatedDesign, tolerance: float) -> bool:
    """Tell whether the cuts promise too little from moving to be worth another round."""
    if proposed.violation:
        return here.violation - proposed.violation <= tolerance * max(1, here.violation)
    return abs(proposed.cost - here.cost) <= tolerance


def _among_choices(bundle: CutBundle, design: Array, rounds: int) -> Proposal | None:
    challengers = 0
    for _ in range(rounds + _MOST_CHALLENGERS):
        latest = bundle.attacked(design)
        if latest.is_infinite or latest.is_rough_at(design):
            return Proposal(design, is_rough=True)
        master = bundle.master(latest)
        best = master.solve(design, [one.design for one in bundle.tried])
        design = best.design
        if bundle.has_tried(design):
            challenger = _challenger(bundle, master, best)
            if challenger is None or challengers == _MOST_CHALLENGERS:
                return Proposal(design, not best.violation)
            challengers += 1
            design = challenger
    return None


def _challenger(bundle: CutBundle, master: MasterProblem, best: RatedDesign) -> Array | None:
    """Return the best untried choice next to `best`, unless it is known to cost more.

    A cut is only an estimate away from its own design, so it rules out no neighbour alone.
    """
    question = bundle.attacker.question
    allowed = filter(question.space.meets_constraints, question.space.neighbours(best.design))
    untried = (master.at(design) for design in allowed if not bundle.has_tried(design))
    is_open = bool(best.violation) or not question.cost
    rivals = [one for one in untried if is_open or one.cost <= best.cost]
    return min(rivals, key=RatedDesign.rank).design if rivals else None
