"""What was stated of the dependence, as results and checkpoints keep it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import reduce
from operator import or_
from typing import Any

from vines import Pair
from worstcase.knowledge.records import Known, StatementRecord
from worstcase.problem.checked import CheckedProblem


def stated_in(problem: CheckedProblem) -> Iterator[StatementRecord]:
    """Yield the statements' records: one for each pair, and then the others."""
    of_pairs, others = _records(problem)
    yield from (reduce(or_, records) for records in of_pairs.values())
    yield from others


def checkpoint_record(problem: CheckedProblem) -> list[Any]:
    """Return the knowledge as a checkpoint stores it. Old checkpoints are recognised by this."""
    of_pairs, others = _records(problem)
    rows = [_checkpoint_row(pair, records) for pair, records in of_pairs.items()]
    return [rows, problem.inputs.orders, *map(asdict, others)]


def _records(problem: CheckedProblem) -> tuple[dict[Pair, list[Known]], list[StatementRecord]]:
    of_pairs: dict[Pair, list[Known]] = {}
    others: list[StatementRecord] = []
    for statement in (*problem.statements, *problem.implied):
        record = statement.record()
        if isinstance(record, Known):
            first, second = statement.inputs
            of_pairs.setdefault((first, second), []).append(record)
        elif record:
            others.append(record)
    return of_pairs, others


def _checkpoint_row(pair: Pair, records: Sequence[Known]) -> list[Any]:
    ranges = [[m.label, m.low, m.high] for record in records for m in record.measures]
    return [*pair, ranges, [family for record in records for family in record.families]]
