"""The statement that a block of inputs is independent of all the others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from vines import Edge, Pair, Vine
from worstcase.core.errors import WorstCaseError, quoted, quoted_few, suggestion
from worstcase.knowledge.forms import BlockIndependence
from worstcase.knowledge.records import KnownBlock
from worstcase.knowledge.statement import Statement, forms_of
from worstcase.margins.inputs import Inputs

Block = tuple[int, ...]
"""The places of some random inputs, in rising order."""

_MOST_NAMED = 12
"""A sentence names this many inputs of a block."""


class IndependentBlock(Statement):
    """Its inputs, taken together, are independent of all the others. Anything goes among them.

    It comes from `independent`, and not from `known`.
    """

    key = "independent"

    def __init__(self, members: Iterable[int], inputs: Inputs) -> None:
        self.inputs = tuple(sorted(members))
        self.names = tuple(inputs.names[k] for k in self.inputs)
        self._random = inputs.random

    def reduce(self) -> Iterator[BlockIndependence]:
        yield BlockIndependence(str(self), self.inputs, self._random)

    def record(self) -> KnownBlock:
        return KnownBlock(self.names)

    @property
    def claim(self) -> str:
        return str(self.record())

    def __str__(self) -> str:
        block = "the block of " if len(self.names) > 1 else ""
        names = quoted_few(self.names, _MOST_NAMED)
        return f"the independence of {block}{names} from all other inputs"


def read_independent(
    entries: Iterable[str | Sequence[str]], inputs: Inputs
) -> list[IndependentBlock]:
    """Return a statement for each entry. A constant is independent of all, so it needs none."""
    if isinstance(entries, str | dict) or not isinstance(entries, Iterable):
        raise WorstCaseError(
            'independent must be a list of names and blocks of names, such as ["a", ["b", "c"]]; '
            f"it is {entries!r}."
        )
    statements = []
    blocks: dict[str, list[str]] = {}
    # A set has another order in each process, which would make a checkpoint seem another study's.
    for entry in sorted(entries, key=str) if isinstance(entries, set | frozenset) else entries:
        names = _read_names(entry, inputs)
        for name in names:
            if name in blocks:
                raise WorstCaseError(
                    f'independent has "{name}" in two blocks, [{quoted(blocks[name])}] and '
                    f"[{quoted(names)}]. Each block is independent of all other inputs, so blocks "
                    "cannot overlap. To say only that two inputs are, state that pair as "
                    '"independent".'
                )
            blocks[name] = names
        members = {k for name in names if inputs.margins[k := inputs.places[name]].is_random}
        if len(members) == len(inputs.random):
            raise WorstCaseError(
                f"The block [{quoted(names)}] in independent holds every random input, so it says "
                "nothing: anything is allowed inside a block. To make them independent of each "
                "other, list each name alone."
            )
        if members:
            statements.append(IndependentBlock(members, inputs))
    return statements


def independent_blocks(statements: Iterable[Statement], inputs: Inputs) -> tuple[Block, ...]:
    """Return the partition of the random inputs into blocks that are mutually independent."""
    memberships: dict[int, list[int]] = {k: [] for k in inputs.random}
    for number, form in enumerate(forms_of(statements, BlockIndependence)):
        for k in form.members:
            memberships[k].append(number)
    blocks: dict[tuple[int, ...], list[int]] = {}
    for k, numbers in memberships.items():
        blocks.setdefault(tuple(numbers), []).append(k)
    return tuple(map(tuple, blocks.values()))


def connected_blocks(members: Iterable[int], linked: Iterable[Pair]) -> list[Block]:
    """Return the blocks into which the members fall, where the linked pairs hold them together."""
    members = list(members)
    graph = Vine(max(members) + 1, {pair: Edge(pair, 0) for pair in linked})
    labels = graph.components()
    blocks: dict[int, list[int]] = {}
    for k in members:
        blocks.setdefault(labels[k], []).append(k)
    return list(map(tuple, blocks.values()))


def _read_names(entry: object, inputs: Inputs) -> list[str]:
    is_block = isinstance(entry, Iterable) and not isinstance(entry, str | dict)
    names = list(entry) if is_block else [entry]  # type: ignore[call-overload]
    if not names or not all(isinstance(name, str) for name in names):
        raise WorstCaseError(
            f"Each entry of independent is an input's name or a list of names, not {entry!r}."
        )
    counts = Counter(names)
    for name in names:
        if name not in inputs.places:
            raise WorstCaseError(
                f'"{name}" in independent is not an input. {suggestion(name, inputs.names)}'
            )
        if counts[name] > 1:
            raise WorstCaseError(f'A block of independent names "{name}" more than once.')
    return list(map(str, names))
