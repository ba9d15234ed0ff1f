"""Warnings that show the `independent` which says what `pairs` or independent pairs suggest."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from vines import Pair
from worstcase.core.diagnostics import Diagnostic
from worstcase.knowledge.independence import Block, connected_blocks
from worstcase.margins.inputs import Inputs


def unused_pairs_note(
    linkable: Iterable[Pair], blocks: Sequence[Block], inputs: Inputs
) -> Diagnostic | None:
    """Return the warning for an analysis that cannot use `pairs`, or None if that leaves none out.

    Args:
        linkable: The pairs that a vine may link, or that a group links.
        blocks: The independent blocks that are stated.
        inputs: The problem's inputs.
    """
    linkable = set(linkable)
    if linkable.issuperset(pair for block in blocks for pair in combinations(block, 2)):
        return None
    sentence = (
        "pairs was not used: it says which pairs a vine may link, and not that the others are "
        "independent."
    )
    finer = connected_blocks(inputs.random, linkable)
    if len(finer) == len(blocks):
        return Diagnostic("pairs_binds_vines_only", sentence)
    entries = _entries(finer, inputs)
    sentence += f" If they are, state {_written(entries)}, which binds every joint law."
    if not linkable.issuperset(pair for block in finer for pair in combinations(block, 2)):
        sentence += " Inside a block it allows any dependence."
    return Diagnostic("pairs_binds_vines_only", sentence, independent=entries)


def independent_pairs_notes(
    independent_pairs: Iterable[Pair], blocks: Sequence[Block], inputs: Inputs
) -> Iterator[Diagnostic]:
    """Warn if independent pairs cut a block apart, since independent blocks would say more."""
    if not (apart := set(independent_pairs)):
        return
    finer: list[Block] = []
    for block in blocks:
        linked = (pair for pair in combinations(block, 2) if pair not in apart)
        # For a block of two, the independence of the pair is all that there is to say.
        finer += connected_blocks(block, linked) if len(block) > 2 else [block]
    if len(finer) > len(blocks):
        entries = _entries(finer, inputs)
        yield Diagnostic(
            "independent_pairs_form_blocks",
            "The independent pairs cut the inputs into blocks, but inputs that are independent in "
            "pairs may still be dependent in threes. If the blocks are wholly independent, state "
            f"{_written(entries)}, which says more and can narrow a limit.",
            independent=entries,
        )


def _entries(blocks: Sequence[Block], inputs: Inputs) -> list[str | list[str]]:
    named = ([inputs.names[k] for k in block] for block in blocks)
    return [names if len(names) > 1 else names[0] for names in named]


def _written(entries: Sequence[str | list[str]]) -> str:
    """Return the argument as both Python and a study file take it."""
    return f"independent = {json.dumps(entries, ensure_ascii=False)}"
