"""Warnings for statements that allow a dependence which other statements then rule out.

Such knowledge is consistent, but is most likely a slip, and one that lowers a limit.
"""

from collections.abc import Iterator, Sequence

from worstcase.core.diagnostics import Diagnostic
from worstcase.knowledge.forms import (
    CopulaEnd,
    CopulaEnvelope,
    Form,
    StatisticRange,
    StochasticMonotonicity,
)
from worstcase.knowledge.lowering import first_few
from worstcase.knowledge.statement import Statement, forms_of


def idle_across_blocks_notes(implied: Sequence[Statement]) -> Iterator[Diagnostic]:
    """Warn of those that independent blocks imply. A table's entries are expected to be such."""
    idle = [str(one) for one in implied if not one.origin and any(map(_is_loose, one.forms))]
    if idle:
        yield Diagnostic(
            "statement_idle_across_blocks",
            "This has no effect, since independent puts its inputs in different blocks: "
            f"{first_few(idle, '; ', '; and {:,} more')}. If they may depend on each other, list "
            'them as one block, in brackets of their own: independent = [["a", "b"]].',
            statements=idle,
        )


def only_independence_notes(statements: Sequence[Statement]) -> Iterator[Diagnostic]:
    """Warn of a direction that points out of its pair's envelope, from an end at independence."""
    envelopes = {form.pair: form for form in forms_of(statements, CopulaEnvelope)}
    for direction in forms_of(statements, StochasticMonotonicity):
        envelope = envelopes.get(direction.pair)
        if not envelope or envelope.is_independence:
            continue
        if CopulaEnd(None) in (envelope.upper if direction.sign > 0 else envelope.lower):
            yield Diagnostic(
                "statements_leave_only_independence",
                f"Only independence meets both of these: {direction}; {envelope}. Check the "
                "direction.",
                statements=[str(direction), str(envelope)],
            )


def _is_loose(form: Form) -> bool:
    """Tell whether it allows some dependence, and so says less than independence does."""
    if isinstance(form, CopulaEnvelope):
        return not form.is_independence
    if isinstance(form, StatisticRange):
        return form.low < form.high
    return isinstance(form, StochasticMonotonicity)
