"""The format of a saved design."""

from dataclasses import dataclass
from typing import Any, Literal

from worstcase.analyses.design.findings import DesignOnRung
from worstcase.analyses.design.question import DesignQuantity, read_rung
from worstcase.core.errors import require
from worstcase.results.design import Design
from worstcase.results.records import read_quantity
from worstcase.results.storage import Format, Record, Subject


@dataclass
class _DesignRecord(Record):
    over: str | float
    rungs: tuple[DesignOnRung, ...]
    quantities: list[tuple[str, dict[str, float | None], Literal["max", "min"], str]]
    """Each one's kind, arguments, sense and output."""
    cost_label: str
    leading_variable: str
    leading_quantity: int
    has_reference: bool
    listed: dict[str, int]
    fitted: tuple[str, ...]
    digits: dict[str, int]
    seed: int


class DesignFormat(Format):
    key = "worstcase-design"
    version = 1
    answer = Design
    record = _DesignRecord

    def write(self, answer: Design) -> dict[str, Any]:
        return {
            "quantities": [
                (one.quantity.key, one.quantity.arguments, one.sense, one.output)
                for one in answer.quantities
            ]
        }

    def read(self, record: _DesignRecord, file: dict[str, Any], subject: Subject) -> dict[str, Any]:
        law_sets = [read_rung("a rung", rung.over) for rung in record.rungs]
        require(record.over in law_sets, "the rung that it is for is missing")
        count = len(record.quantities)
        require(0 <= record.leading_quantity < count, "its leading quantity is missing")
        variables = record.rungs[0].best.design.keys()
        are_inputs = record.leading_variable in variables and variables <= {*subject.inputs.names}
        require(are_inputs and record.digits.keys() == variables, "a variable names no input")
        for rung in record.rungs:
            for one in filter(None, [rung.best, rung.today, rung.naive, *rung.ties]):
                is_whole = one.design.keys() == variables and len(one.values) == count
                require(is_whole, "a design lacks a variable or a value")
        quantities = (
            DesignQuantity(read_quantity(kind, arguments), sense, output)
            for kind, arguments, sense, output in record.quantities
        )
        return {"quantities": tuple(quantities)}
