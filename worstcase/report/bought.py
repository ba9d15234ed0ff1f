"""What each statement bought: the bracket from nothing known down to the final limit."""

from dataclasses import replace

from worstcase.analyses.bounds.narrowing.findings import KnowledgeStep
from worstcase.core.labels import in_unit
from worstcase.core.text import listed, roughly
from worstcase.report.notation import NO_LIMIT, notation
from worstcase.report.phrases import joined
from worstcase.report.reported import Bracketed, narrowing_of
from worstcase.report.text_table import TextTable

_LONGEST_LABEL = 90
"""Steps that share a row or a sentence are all named if that takes no more characters."""

_LEAST_FACTOR = 1.5
"""Two digits of a smaller factor would say too little."""

_VISIBLE_SHARE = 0.05
"""A limit is seen to fall if it does so by this share of all the steps, or of a probability."""

_HOW_TO_READ = (
    "Each row adds its statements to those above it, so what one buys depends on the order. Under "
    "a row's statements, the worst case lies between the value attained and the limit."
)
_UNCLEAR = '"Not shown" means that the limit hardly moved, and no law was found as bad as before.'


def merged_steps(answer: Bracketed) -> list[KnowledgeStep]:
    """Return the steps, with neighbours that bought nothing made into one."""
    narrowing = narrowing_of(answer)
    runs = list[list[KnowledgeStep]]()
    for step in narrowing.bought if narrowing else ():
        if len(runs) > 1 and step.gain == "nothing" == runs[-1][-1].gain:
            runs[-1].append(step)
        else:
            runs.append([step])
    return [
        replace(run[-1], label=_named(run), statements=sum((one.statements for one in run), ()))
        for run in runs
    ]


def bought_table(answer: Bracketed) -> TextTable | None:
    steps = merged_steps(answer)
    if not steps:
        return None
    write = notation(answer)
    spread = _spread(steps)
    rows: list[tuple[str, ...]] = [
        (
            f"+ {step.label}" if k else step.label,
            write.number(step.attained, 4, spread),
            NO_LIMIT if step.limit is None else write.number(step.limit, 4, spread),
            gain_text(answer, steps, k) if k else "",
        )
        for k, step in enumerate(steps)
    ]
    is_unclear = any(step.gain == "unclear" for step in steps[1:])
    return TextTable(
        name="bought",
        title=in_unit("What each statement bought", write.unit),
        header=("known", "attained", "limit", "bought"),
        rows=rows,
        totals=[],
        notes=[joined(_HOW_TO_READ, _UNCLEAR if is_unclear else "")],
    )


def gain_text(answer: Bracketed, steps: list[KnowledgeStep], place: int) -> str:
    """Say how far the step at this `place` moved the limit."""
    before, step = steps[place - 1 : place + 1]
    if step.gain == "nothing":
        return "only a tighter proof" if _is_visibly_tighter(answer, steps, place) else "nothing"
    if step.gain == "unclear" or step.limit is None:
        return "not shown"
    if before.limit is None:
        return "a limit"
    return _move(answer, before.limit, step.limit, with_its_unit=False)


def _is_visibly_tighter(answer: Bracketed, steps: list[KnowledgeStep], place: int) -> bool:
    """Tell whether a reader sees the limit fall, so that "nothing" would seem to be a mistake."""
    before, step = steps[place - 1 : place + 1]
    if before.limit is None or step.limit is None:
        return False
    if answer.quantity.is_probability:
        return abs(before.limit - step.limit) > _VISIBLE_SHARE * max(before.limit, step.limit)
    return abs(before.limit - step.limit) > _VISIBLE_SHARE * _spread(steps)


def _move(answer: Bracketed, before: float, after: float, with_its_unit: bool) -> str:
    """Write how far a limit moved: for a probability as a factor, unless that is near 1."""
    smaller, larger = sorted([before, after])
    if answer.quantity.is_probability and larger > _LEAST_FACTOR * smaller > 0:
        return f"a factor of {roughly(larger / smaller):,.10g}"
    write = notation(answer)
    return (write.amount if with_its_unit else write.number)(larger - smaller, 3)


def bought_sentence(answer: Bracketed) -> str:
    """Say where the limit began, and which step bought most and which nothing."""
    narrowing = narrowing_of(answer)
    if not narrowing or not narrowing.bought:
        return ""
    first, *steps = narrowing.bought
    write = notation(answer)
    spread = _spread(list(narrowing.bought))
    start = f"no limit is proved, and a law gives {write.amount(first.attained, 4, spread)}"
    if first.limit is not None:
        start = f"the limit is {write.amount(first.limit, 4, spread)}"
    sentences = [f"With {first.label}, {start}."]
    moves = {
        step: (before.limit, step.limit)
        for before, step in zip(narrowing.bought, steps, strict=False)
        if step.gain == "something" and before.limit is not None and step.limit is not None
    }
    if moves:
        best = max(moves, key=lambda step: _size(answer, *moves[step]))
        most = " most:" if len(moves) > 1 else ""
        move = _move(answer, *moves[best], with_its_unit=True)
        sentences.append(f"{_stating([best])} bought{most} {move}.")
    if idle := [step for step in steps if step.gain == "nothing"]:
        sentences.append(f"{_stating(idle)} bought nothing.")
    if unclear := [step for step in steps if step.gain == "unclear"]:
        sentences.append(f"{_stating(unclear)} was not shown to buy anything.")
    return joined(*sentences)


def _size(answer: Bracketed, before: float, after: float) -> float:
    """Return a measure of a limit's move, which for a probability rises with its factor."""
    scale = max(before, after) if answer.quantity.is_probability else 1
    return abs(before - after) / (scale or 1)


def _stating(steps: list[KnowledgeStep]) -> str:
    named = _named(steps)
    return f"Stating {named}{',' if ', and ' in named else ''}"


def _named(steps: list[KnowledgeStep]) -> str:
    text = listed([step.label for step in steps])
    if len(steps) == 1 or len(text) <= _LONGEST_LABEL:
        return text
    largest = max(steps, key=lambda step: len(step.statements))
    others = sum(len(step.statements) for step in steps if step is not largest)
    return f"{largest.label}, and {others:,} more statement{'s' if others > 1 else ''}"


def _spread(steps: list[KnowledgeStep]) -> float:
    """Return the difference that the digits must be able to show."""
    ends = [end for step in steps for end in (step.attained, step.limit) if end is not None]
    return max(ends) - min(ends)
