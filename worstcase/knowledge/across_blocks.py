"""What becomes of the statements that span independent blocks: implied, split or refused."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NoReturn

from vines import Pair, Vine
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.between_totals import BetweenTotals
from worstcase.knowledge.forms import AlmostSureOrder, BlockIndependence, FamilyChoice, between
from worstcase.knowledge.groups import GroupCopula
from worstcase.knowledge.independence import IndependentBlock, independent_blocks
from worstcase.knowledge.sets import SetMeasure
from worstcase.knowledge.statement import Statement, forms_of
from worstcase.knowledge.total_sd import TotalSd
from worstcase.knowledge.vine_reading import VineReading, dependent_pairs
from worstcase.margins.inputs import Inputs


def within_blocks(
    statements: Sequence[Statement], inputs: Inputs
) -> tuple[list[Statement], list[Statement]]:
    """Return the statements that span no two blocks, and those that independence implies.

    A group or a set that independence across blocks agrees with becomes one for each block. A total
    may span blocks. Any other statement that spans blocks is refused.
    """
    blocks = independent_blocks(statements, inputs)
    block_of = {k: number for number, block in enumerate(blocks) for k in block}
    kept: list[Statement] = []
    implied: list[Statement] = []
    for statement in statements:
        spanned = {block_of[k] for k in statement.inputs if k in block_of}
        if len(spanned) < 2 or _may_span(statement, block_of):
            kept.append(statement)
            continue
        for pair, reason in _conflicts(statement, block_of, inputs):
            _refuse(statement, pair, reason, statements)
        if isinstance(statement, GroupCopula | SetMeasure):
            parts = [statement.restricted_to(set(blocks[number])) for number in sorted(spanned)]
            kept += filter(None, parts)
            implied += [] if any(parts) else [statement]
        else:
            implied.append(statement)
    return kept, implied


def _may_span(statement: Statement, block_of: dict[int, int]) -> bool:
    """Tell whether the independence of the blocks neither settles nor contradicts the statement."""
    if isinstance(statement, BetweenTotals):
        spans = [{block_of[k] for k in t.members if k in block_of} for t in statement.totals]
        return len(set[int]().union(*spans)) < sum(map(len, spans))
    return isinstance(statement, IndependentBlock | TotalSd) or not statement.forms


def _conflicts(
    statement: Statement, block_of: dict[int, int], inputs: Inputs
) -> Iterator[tuple[Pair, str]]:
    """Yield the pairs across blocks on which independence does not settle it, each with why."""
    if isinstance(statement, GroupCopula):
        for pair in dependent_pairs(statement.vine):
            if block_of[pair[0]] != block_of[pair[1]]:
                yield pair, f"it has dependence {between(inputs.named(pair))}"
        return
    for form in statement.forms:
        across = [pair for pair in form.pairs if block_of[pair[0]] != block_of[pair[1]]]
        pair = across[0] if across else _pair_across(statement, block_of)
        if isinstance(form, AlmostSureOrder):
            yield pair, "their ranges overlap, so independent draws would break the order"
        elif len(across) < len(form.pairs):
            yield pair, "it speaks of pairs both inside a block and across blocks"
        elif form.excludes_independence:
            yield pair, "independent inputs do not meet it"
        elif isinstance(form, FamilyChoice):
            law = VineReading(Vine(len(inputs)), inputs, [pair])
            if not law.has_family(pair, form.families):
                yield pair, "no copula of that family is independence"


def _pair_across(statement: Statement, block_of: dict[int, int]) -> Pair:
    first, *others = (k for k in statement.inputs if k in block_of)
    return first, next(k for k in reversed(others) if block_of[k] != block_of[first])


def _refuse(
    statement: Statement, pair: Pair, reason: str, statements: Sequence[Statement]
) -> NoReturn:
    blocks = forms_of(statements, BlockIndependence)
    block = next((one for one in blocks if len(set(pair) & set(one.members)) == 1), "independent")
    raise WorstCaseError(
        f"These cannot both hold: {statement}; {block}. The first spans two independent blocks, "
        f"and {reason}. Remove it, or put its inputs in one block."
    )
