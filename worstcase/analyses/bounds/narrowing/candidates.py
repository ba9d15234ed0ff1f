"""The statements that advice may propose, the likeliest to help first. None is solved here."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from vines import Pair, to_vinecop
from vines.exchange import to_bicop
from worstcase.analyses.bounds.advice import TailAdvice, suggested_joint_tail
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.linear.orders import connected_sets
from worstcase.analyses.bounds.narrowing.envelopes import TAU_MARGIN, ExpectedDependence
from worstcase.analyses.bounds.narrowing.findings import (
    ProposedCopula,
    ProposedEntry,
    ProposedMargin,
)
from worstcase.analyses.bounds.narrowing.ranking import Harm
from worstcase.analyses.request import Request
from worstcase.core.text import copula_label, listed_briefly, pair_label, roughly
from worstcase.knowledge.envelope import Between
from worstcase.knowledge.envelope_tables import around_reference
from worstcase.knowledge.forms import (
    AlmostSureOrder,
    CopulaEnvelope,
    FixedCopula,
    StochasticMonotonicity,
    between,
)
from worstcase.knowledge.independence import Block, IndependentBlock, read_independent
from worstcase.knowledge.measures import JointTail
from worstcase.knowledge.monotone import Decreasing, Increasing
from worstcase.knowledge.pair_copula import read_pair_copula
from worstcase.knowledge.statement import forms_of
from worstcase.knowledge.tables import TableWarning
from worstcase.problem.checked import CheckedProblem

_MOST_LINKED = 6
"""Statements on pairs lower the limit only in a block of at most this many inputs."""

_FEW_INPUTS = 4
"""An envelope or a direction for one pair is tried in a block of at most this many inputs. Among
five, either took seconds and left the limit as it was."""

_HARMFUL_CAP = 0.5
"""Where nothing suggests a pair's dependence, advice asks whether its tau is under this."""


class CandidateAdvice(NamedTuple):
    """A `Suggestion` before it is solved."""

    question: str
    statement: str
    independent: tuple[tuple[str, ...], ...] = ()
    known: tuple[ProposedEntry | ProposedMargin, ...] = ()

    def applied_to(self, problem: CheckedProblem) -> CheckedProblem:
        """Return the problem as the user would state it then, or raise `WorstCaseError`."""
        if self.independent:
            stated = (*problem.statements, *problem.implied)
            kept = [one for one in stated if not isinstance(one, IndependentBlock)]
            blocks = read_independent(self.independent, problem.inputs)
            problem = problem.with_statements([*kept, *blocks])
        known: dict[Any, Any] = {}
        for entry in self.known:
            if isinstance(entry, ProposedEntry):
                known[entry.pair] = _as_stated(entry)
            elif problem.reference:
                copula = to_vinecop(problem.reference.needed_vine("This advice"))
                # The user has not stated these envelopes, and gets any warning on doing so.
                with warnings.catch_warnings(action="ignore", category=TableWarning):
                    known |= around_reference(copula, problem.inputs.names, entry.tau_margin)
        return problem.with_added(known) if known else problem


class Candidates:
    """Proposes statements of each kind. Any of them may yet be refused as a contradiction."""

    def __init__(self, knowledge: AnyLawKnowledge, harm: Harm, fattens_tail: bool = True) -> None:
        """`fattens_tail` is False if the worst case is a thin tail, as when inputs cancel."""
        problem = knowledge.problem
        self._problem = problem
        self._reference = problem.reference.vine if problem.reference else None
        self._harm = harm
        self._harmful_sign = 1 if fattens_tail else -1
        self._expected = ExpectedDependence(problem)
        envelopes = list(forms_of(problem.statements, CopulaEnvelope))
        self._enveloped = {form.pair for form in envelopes}
        fixed = {*knowledge.settled, *(form.pair for form in envelopes if form.is_independence)}
        self._pairs = sorted(
            (pair for pair in problem.pairs_within_blocks if pair not in fixed),
            key=lambda pair: -harm.of_pair(pair),
        )
        small = [block for block in problem.independent_blocks if len(block) <= _MOST_LINKED]
        self._in_small_blocks = {pair for block in small for pair in combinations(block, 2)}
        self._stated_links = list(_stated_links(problem))
        self._reference_links = list(self._reference.linked) if self._reference else []
        self._parts = self._partition([*self._stated_links, *self._reference_links])

    # Independence

    def assumed_blocks(self) -> Iterator[CandidateAdvice]:
        """Yield the blocks that the reference or `pairs` already assumes, if they are new."""
        problem = self._problem
        if self._reference:
            yield from self._all_apart(self._parts, ", as in the reference")
        if problem.chosen_pairs is not None:
            parts = self._partition([*self._stated_links, *problem.chosen_pairs])
            yield from self._all_apart(parts, ", as the search's pairs assume", least=1)

    def splits(self) -> Iterator[CandidateAdvice]:
        """Yield each input or set of linked inputs as independent of all the others."""
        found = []
        for block in self._problem.independent_blocks:
            parts = sorted((part for part in self._parts if part[0] in block), key=len)
            found += [(part, block) for part in (parts if len(parts) > 2 else parts[:-1])]
        for part, block in sorted(found, key=lambda split: -self._harm.of_split(*split)):
            rest = tuple(k for k in block if k not in part)
            others = [one for one in self._problem.independent_blocks if one != block]
            named = self._named(part)
            against = self._named(rest) if len(rest) == 1 or others else "all the other inputs"
            yield CandidateAdvice(
                f"{'Is' if len(part) == 1 else 'Are'} {named} really linked to "
                f"{against.replace('all the', 'any of the')}?",
                f"{named} independent of {against}",
                self._entries([*others, part, rest]),
            )

    def all_splits(self) -> Iterator[CandidateAdvice]:
        """Yield the independence of all that nothing links."""
        yield from self._all_apart(self._parts, "")

    def independent_pairs(self) -> Iterator[CandidateAdvice]:
        """Yield pairs as independent, but for those that are a whole block and so are split."""
        for pair in self._unlinked_pairs():
            if pair not in self._problem.independent_blocks:
                first, second = map(self._named, zip(pair))
                yield CandidateAdvice(
                    f"Are {first} and {second} really linked?",
                    f"{first} and {second} independent as a pair",
                    known=(ProposedEntry(self._problem.inputs.named(pair), "independent"),),
                )

    def zeros_of_the_reference(self) -> Iterator[CandidateAdvice]:
        """Yield the reference's blocks together with the independent pairs inside them."""
        if not self._reference:
            return
        inside = {pair for part in self._parts for pair in combinations(part, 2)}
        zeros = sorted(pair for pair in self._unlinked_pairs() if pair in inside)
        is_split = len(self._parts) > len(self._problem.independent_blocks)
        if zeros and len(zeros) + is_split > 1:
            yield CandidateAdvice(
                "Is every pair that has no correlation in the reference really independent?",
                "all the reference's zeros as independence",
                self._entries(self._parts) if is_split else (),
                tuple(ProposedEntry(self._problem.inputs.named(p), "independent") for p in zeros),
            )

    # The dependence of pairs

    def envelopes(self) -> Iterator[CandidateAdvice]:
        for pair in filter(self._may_help_alone, self._open_pairs()):
            entry = self._envelope(pair)
            ends = _ends_in_words(entry)
            yield CandidateAdvice(
                f"Is the copula of {self._named(pair)} {ends} at every level, however rare?",
                f"the copula of {self._named(pair)} {ends}",
                known=(entry,),
            )

    def all_envelopes(self) -> Iterator[CandidateAdvice]:
        """Yield an envelope for every pair at once, where each has an expected dependence."""
        pairs = sorted(pair for pair in self._open_pairs() if self._expected.ends(pair))
        are_all_small = len(self._in_small_blocks) == len(self._problem.pairs_within_blocks)
        if len(pairs) > 1 and self._reference and are_all_small:
            yield CandidateAdvice(
                f"Is every pair's copula within {TAU_MARGIN} in tau of the reference's at every "
                "level, however rare?",
                f"envelopes of {TAU_MARGIN} in tau round the reference",
                known=(ProposedMargin(TAU_MARGIN),),
            )
        if len(pairs) > 1:
            source = "the reference" if self._reference else "the stated correlations"
            named = listed_briefly([pair_label(self._problem.inputs.named(p)) for p in pairs])
            yield CandidateAdvice(
                f"Does the dependence of {named} stay near {source} at every level, however rare?",
                f"envelopes round {source} for {len(pairs)} pairs",
                known=tuple(map(self._envelope, pairs)),
            )

    def monotone_pairs(self) -> Iterator[CandidateAdvice]:
        """Yield the pairs whose dependence has a known sign, as increasing or decreasing."""
        stated = {form.pair for form in forms_of(self._problem.statements, StochasticMonotonicity)}
        for pair in self._pairs:
            is_open = self._may_help_alone(pair) and pair not in stated
            if is_open and (sign := self._expected.sign(pair)):
                entry = ProposedEntry(
                    self._problem.inputs.named(pair), "increasing" if sign > 0 else "decreasing"
                )
                first, second = map(self._named, zip(pair))
                yield CandidateAdvice(
                    f"Does more of {first} never make a high {second} "
                    f"{'less' if sign > 0 else 'more'} likely, nor the other way round?",
                    f"{entry.kind} dependence {between(entry.pair)}",
                    known=(entry,),
                )

    def joint_tails(
        self, tails: Sequence[TailAdvice], request: Request, attained: float
    ) -> Iterator[CandidateAdvice]:
        for tail in tails:
            if self._problem.inputs.read_pair(tail.pair) not in self._in_small_blocks:
                continue
            most = roughly(suggested_joint_tail(tail, request.quantity, request.sense, attained))
            entry = ProposedEntry(
                tail.pair, "joint_tail", at_most=most, level=tail.level, corner=tail.corner
            )
            sides = tail.corner.split("-")
            first, second = (
                f'"{name}" is in its {"highest" if side == "upper" else "lowest"} '
                f"{100 * (1 - tail.level):.3g}%"
                for name, side in zip(tail.pair, (sides[0], sides[-1]), strict=True)
            )
            yield CandidateAdvice(
                f"When {first}, is there at most a {100 * most:.2g}% chance that {second} too?",
                f"{_as_stated(entry)} {between(tail.pair)}",
                known=(entry,),
            )

    def _may_help_alone(self, pair: Pair) -> bool:
        """Tell whether the pair's block is small enough for a costly bracket to be tried."""
        if pair not in self._in_small_blocks:
            return False
        block = next(block for block in self._problem.independent_blocks if pair[0] in block)
        return len(block) <= _FEW_INPUTS

    def _open_pairs(self) -> list[Pair]:
        """Return the pairs on which an envelope could lower the limit."""
        eligible = self._in_small_blocks - self._enveloped - self._problem.orderings.keys()
        return [pair for pair in self._pairs if pair in eligible]

    def _unlinked_pairs(self) -> Iterator[Pair]:
        eligible = self._in_small_blocks - {*self._stated_links}
        return (p for p in self._pairs if p in eligible and self._expected.may_be_independent(p))

    def _envelope(self, pair: Pair) -> ProposedEntry:
        sign = self._harmful_sign * self._harm.sign(pair)
        cap = ProposedCopula("gaussian", sign * _HARMFUL_CAP)
        low, high = self._expected.ends(pair) or ((None, cap) if sign > 0 else (cap, None))
        return ProposedEntry(self._problem.inputs.named(pair), "between", low, high)

    def _partition(self, links: Iterable[Pair]) -> list[Block]:
        """Return the finest blocks that keep each of these pairs together, if it is so now."""
        within = set(self._problem.pairs_within_blocks)
        alone = ([k] for k in self._problem.inputs.random)
        parts = connected_sets([*alone, *(pair for pair in links if pair in within)])
        return sorted(tuple(sorted(part)) for part in parts)

    def _all_apart(
        self, parts: Sequence[Block], source: str, least: int = 2
    ) -> Iterator[CandidateAdvice]:
        """Yield the parts as independent, if that takes at `least` so many splits."""
        if len(parts) >= len(self._problem.independent_blocks) + least:
            names = [self._named(p) if len(p) == 1 else f"({self._named(p)})" for p in parts]
            yield CandidateAdvice(
                f"Are {listed_briefly(names)} independent of each other{source}?",
                f"{len(parts)} independent blocks{source}",
                self._entries(parts),
            )

    def _entries(self, blocks: Sequence[Block]) -> tuple[tuple[str, ...], ...]:
        """Return the value of `independent`. The largest block that is not stated goes unsaid."""
        problem = self._problem
        stated = {one.inputs for one in problem.statements if isinstance(one, IndependentBlock)}
        rest = max((block for block in reversed(blocks) if block not in stated), key=len)
        said = [block for block in blocks if block != rest or len(blocks) > 2 > len(rest)]
        return tuple(tuple(problem.inputs.names[k] for k in block) for block in said)

    def _named(self, members: Sequence[int]) -> str:
        return listed_briefly([f'"{self._problem.inputs.names[k]}"' for k in members])


def _stated_links(problem: CheckedProblem) -> Iterator[Pair]:
    """Yield the pairs that cannot be independent, by what is stated."""
    for form in (form for statement in problem.statements for form in statement.forms):
        if isinstance(form, FixedCopula):
            yield from form.vine.linked
        elif form.excludes_independence or isinstance(form, AlmostSureOrder):
            yield from form.pairs


def _as_stated(entry: ProposedEntry) -> object:
    """Return the value that the entry has in `known`."""
    if entry.kind == "between":
        return Between(_as_end(entry.low), _as_end(entry.high))
    if entry.kind == "joint_tail":
        options: dict[str, Any] = {"level": entry.level, "corner": entry.corner}
        return JointTail(0, entry.at_most, **options)
    return {"increasing": Increasing(), "decreasing": Decreasing()}.get(entry.kind, entry.kind)


def _as_end(end: ProposedCopula | None) -> Any:
    if end is None or end.family == "independent":
        return end and end.family
    return to_bicop(read_pair_copula(end.family, end.tau, end.rotation or None))


def _ends_in_words(entry: ProposedEntry) -> str:
    low, high = (end and _end_in_words(end) for end in (entry.low, entry.high))
    if low and high:
        return f"between {low} and {high}"
    return f"at least {low}" if low else f"at most {high}"


def _end_in_words(end: ProposedCopula) -> str:
    if end.family == "independent":
        return "independence"
    return f"{copula_label(end.family, end.rotation)} (tau {end.tau:g})"
