"""The format of a search's saved result."""

from dataclasses import dataclass, field, replace
from typing import Any

from worstcase.analyses.ladder.findings import Ladder
from worstcase.analyses.reliability.approximation import Approximation
from worstcase.analyses.vine.assessment import Assessment
from worstcase.analyses.vine.explanation import Explanation
from worstcase.analyses.vine.findings import Detail, Scope, Settings, Step, detail
from worstcase.analyses.vine.scoring.curves import Curve
from worstcase.analyses.vine.scoring.tails import Tails
from worstcase.analyses.vine.solvers import Solver, stop_reasons
from worstcase.analyses.vine.sweep_curves import Sweep
from worstcase.core.errors import require
from worstcase.core.estimate import Estimate
from worstcase.joint import JointLaw
from worstcase.joint.base import read_law
from worstcase.knowledge.readings import Reading
from worstcase.knowledge.records import StatementRecord
from worstcase.margins.inputs import Inputs
from worstcase.results.formats.stress import StressFormat
from worstcase.results.result import Result
from worstcase.results.storage import Format, Record, Subject


@dataclass
class _ResultRecord(Record):
    independent: Estimate
    baseline: Estimate
    worst: Estimate
    assessment: Assessment | None
    approximations: dict[str, Approximation]
    ladder: Ladder | None
    known: tuple[StatementRecord, ...]
    stop_reason: str
    settings: Settings
    steps: tuple[Step, ...]
    pairs: tuple[tuple[str, str], ...]
    influence: list[tuple[tuple[str, str], Estimate]]
    sweep_pair: tuple[str, str]
    sweep_given: tuple[str, ...]
    sweep_curves: tuple[Curve, ...]
    tails: Tails
    why_no_ladder: str = ""
    reference: Estimate | None = None
    reference_copula: str = ""
    explanation: Explanation = field(default_factory=Explanation)
    readings: tuple[Reading, ...] = ()
    fitted: tuple[str, ...] = ()
    refit_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    scope: Scope | None = None


class ResultFormat(Format):
    key = "worstcase-result"
    version = 3
    answer = Result
    record = _ResultRecord

    def write(self, answer: Result) -> dict[str, Any]:
        law = detail(answer).law
        return {
            "influence": list(answer.influence.items()),
            "sweep_pair": answer.sweep.pair,
            "sweep_given": answer.sweep.given,
            "sweep_curves": answer.sweep.curves,
            "tails": detail(answer).tails,
            **(StressFormat().entries(answer.stress) if answer.stress else {"stress": None}),
            law.key: law.record(),
        }

    def read(self, record: _ResultRecord, file: dict[str, Any], subject: Subject) -> dict[str, Any]:
        law = read_law(file, len(subject.inputs))
        _check(record, subject.inputs, law)
        swept = record.sweep_pair, record.sweep_given, subject.quantity, record.independent
        has_stress = file.get("stress") is not None
        return {
            "influence": dict(record.influence),
            "sweep": Sweep(*swept, record.sweep_curves, record.labels),
            "explanation": record.explanation.checked(subject.quantity, subject.inputs.names),
            "ladder": record.ladder and _checked_ladder(record.ladder, subject),
            "stress": StressFormat().answer_in(file, subject) if has_stress else None,
            "_detail": Detail(law, record.tails),
        }


def _check(record: _ResultRecord, inputs: Inputs, law: JointLaw) -> None:
    names = inputs.names
    linkable = {*names, *(total.name for total in inputs.totals)}
    pairs = [record.sweep_pair, *record.pairs, *dict(record.influence)]
    pairs += [step.pair for step in record.steps]
    require({name for pair in pairs for name in pair} <= linkable, "a pair names no input")
    for known in record.known:
        known.check(names)
    require(record.stop_reason in stop_reasons(), "its reason for stopping is unknown")
    lengths = set(map(len, record.tails.columns.values()))
    require(lengths == {len(record.tails.levels)}, "its tails differ in length")
    require(all(len(c.taus) == len(c.estimates) for c in record.sweep_curves), "a curve is cut")
    require(record.settings.method in Solver.kinds, "its method is unknown")
    if scope := record.scope:
        named = {*scope.names, *(link.first for link in scope.links)}
        require(named <= linkable, "its scope names no input")
        return
    linked = [(names[a], names[b]) for a, b in law.as_vine.linked] if law.as_vine else []
    require(linked == [step.pair for step in record.steps], "its steps and its vine disagree")


def _checked_ladder(ladder: Ladder, subject: Subject) -> Ladder:
    names = subject.inputs.names
    if ladder.scatter:
        ladder.scatter.check(names)
    for suggestion in (*ladder.advice, *ladder.no_help):
        suggestion.check(names)
    explanation = ladder.explanation and ladder.explanation.checked(subject.quantity, names)
    return replace(ladder, explanation=explanation)
