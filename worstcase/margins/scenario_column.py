"""The law of one column of a table of scenarios."""

from worstcase.files.scenario_table import ScenarioTable
from worstcase.margins.margin import Observations


class ScenarioColumn(Observations):
    """A column's empirical law, which knows its table. Inputs from one table can be re-ordered."""

    def __init__(self, table: ScenarioTable, name: str, source: str) -> None:
        super().__init__(table.columns[name], f'column "{name}" of {source}')
        self.table = table
