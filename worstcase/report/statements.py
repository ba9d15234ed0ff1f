"""Each statement, beside what the reported law shows in the same measure."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from worstcase.analyses.analysis import inputs_of
from worstcase.core.text import listed, listed_briefly, number
from worstcase.knowledge.readings import Reading
from worstcase.knowledge.records import Known, KnownSet, StatementRecord
from worstcase.margins.inputs import Inputs
from worstcase.report.phrases import capitalised
from worstcase.report.reported import Bracketed, narrowing_of, reported_law
from worstcase.report.text_table import TextTable
from worstcase.results.bounds import Bounds

_FEW = 8
"""Up to this many statements stay in the user's order. Of more, the telling ones come first."""

_MOST_NAMES = 6
"""A statement about more inputs than this names the first few, and counts the rest."""

_MOST_NAMES_OF_A_SET = 2

_MOST_NAMES_IN_A_CELL = 500
"""A spreadsheet's cell holds 32,767 characters."""

_NOT_READ = "not recorded"

_AT_ITS_END = (
    '"At its end" means that the law goes as far as the statement allows. The values come from '
    "draws of the law, so they have a little noise."
)


def reported_readings(answer: Bracketed) -> tuple[Reading, ...]:
    """Return each statement as the reported law shows it.

    An answer from an earlier release has only the statements.
    """
    narrowing = narrowing_of(answer)
    holder = narrowing if narrowing and reported_law(answer).is_attaining else answer
    return holder.readings or tuple(_unread(answer))


def statement_count(answer: Bracketed) -> int:
    return len(reported_readings(answer))


def statement_points(answer: Bracketed, most: int) -> tuple[str, ...]:
    """List what is stated, with a matrix as one point, unless that takes over `most` points."""
    readings = reported_readings(answer)
    named = zip(readings, subjects(answer, readings), strict=True)
    points = [f"{subject}: {one.statement}." for one, subject in named if not one.origin]
    for origin, count in Counter(one.origin for one in readings if one.origin).items():
        points.append(f"{capitalised(origin)}: {_statements(count)}.")
    return tuple(points) if len(points) <= most else ()


def statement_table(answer: Bracketed) -> TextTable | None:
    readings = list(reported_readings(answer))
    if not readings:
        return None
    if all(one.shown == _NOT_READ for one in readings):
        named = zip(readings, subjects(answer, readings), strict=True)
        stated: list[tuple[str, ...]] = [(subject, one.statement) for one, subject in named]
        return TextTable(
            "statements", "The statements", ("inputs", "stated"), stated, [], [], words=(0, 1)
        )
    notes = [_AT_ITS_END] if any(one.is_at_limit for one in readings) else []
    counts = tuple(_counts(readings)) if len(readings) > _FEW else ()
    if counts:
        readings.sort(
            key=lambda one: (one.is_met is not False, bool(one.origin), not one.is_at_limit)
        )
    return TextTable(
        name="statements",
        title=f"Each statement, beside what the {reported_law(answer).label} shows",
        header=("inputs", "stated", "shown", "verdict"),
        rows=[
            (subject, one.statement, one.shown, verdict(one))
            for one, subject in zip(readings, subjects(answer, readings), strict=True)
        ],
        totals=[],
        notes=notes,
        words=(0, 1, 2, 3),
        opening=counts,
    )


def verdict(reading: Reading) -> str:
    if reading.is_met is None:
        return "cannot tell"
    if not reading.is_met:
        return "NOT MET"
    return "at its end" if reading.is_at_limit else "met"


def _counts(readings: list[Reading]) -> Iterator[str]:
    """Yield a sentence on the statements of each origin, so that no row needs to be read."""
    for origin in dict.fromkeys(one.origin for one in readings):
        own = [one for one in readings if one.origin == origin]
        met = sum(bool(one.is_met) for one in own)
        parts = [f"the law meets {'all' if met == len(own) else f'{met:,}'}"]
        if at_limit := sum(bool(one.is_met) and one.is_at_limit for one in own):
            parts.append(f"is at an end of {at_limit:,}")
        if broken := sum(one.is_met is False for one in own):
            parts.append(f"breaks {broken:,}")
        source = f"from {origin}" if origin else "made one by one"
        yield f"Of the {_statements(len(own))} {source}, {listed(parts)}."


def _statements(count: int) -> str:
    return f"{count:,} statement{'s' if count > 1 else ''}"


def subjects(
    answer: Bracketed,
    readings: Sequence[Reading],
    in_full: Callable[[Sequence[str]], str] | None = None,
) -> list[str]:
    """Name what each reading speaks of.

    `in_full` joins the names of a pair or a group, in the place of the words of a sentence.
    """
    labels = SetLabels(inputs_of(answer))
    sets = {one.names: one for one in answer.known if isinstance(one, KnownSet)}

    def of_reading(names: tuple[str, ...]) -> str:
        if stated := sets.get(names):
            return labels.of_statement(stated)
        if in_full and len(names) <= _MOST_NAMES_IN_A_CELL:
            return in_full(names)
        return listed_briefly(names, _MOST_NAMES - 1)

    return [of_reading(one.inputs) for one in readings]


class SetLabels:
    """Names sets of inputs: by the totals that make them up, or else by their first few."""

    def __init__(self, inputs: Inputs) -> None:
        random = frozenset(inputs.names[k] for k in inputs.random)
        self._known = {  # a set has no constants, and a total may
            random.intersection(inputs.names[k] for k in total.members): total.name
            for total in inputs.totals
        }
        self._known.setdefault(random, "all inputs")

    def of_set(self, names: Sequence[str]) -> str:
        left = frozenset(names)
        if left in self._known:
            return self._known[left]
        parts = []
        for members, label in self._known.items():
            if members and members <= left:
                parts.append(label)
                left -= members
        return listed_briefly(names, _MOST_NAMES_OF_A_SET) if left else listed_briefly(parts)

    def of_statement(self, stated: KnownSet) -> str:
        if stated.across:
            return f"{self.of_set(stated.within)} ~ {self.of_set(stated.across)}"
        return f"within {self.of_set(stated.within)}"


def _unread(answer: Bracketed) -> Iterator[Reading]:
    for known in answer.known:
        names = known.names if hasattr(known, "names") else known.pair
        yield Reading(names, _stated(known), _NOT_READ, None, None)
    inputs = inputs_of(answer)
    if not isinstance(answer, Bounds) or answer.constrained:
        for low, high in map(inputs.named, inputs.orders):
            yield Reading((low, high), f"{low} never exceeds {high}", _NOT_READ, None, None)


def _stated(known: StatementRecord) -> str:
    """Write what a record states of its inputs."""
    if not isinstance(known, Known):
        return str(known)
    parts = list(map(str, known.measures))
    parts += [f"repaired from {number(repair.stated)}" for repair in known.repairs]
    if known.families:
        parts.append(f"copula {' or '.join(known.families)}")
    return "; ".join(parts)
