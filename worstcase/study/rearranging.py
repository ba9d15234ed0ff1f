"""The work of `worstcase rearrange`, on a table of scenarios or on a study of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from worstcase.analyses.rearrange.solution import rearrange_table
from worstcase.api.rearrange import Rearrangement
from worstcase.api.scenarios import Scenarios
from worstcase.core.errors import WorstCaseError, about
from worstcase.core.quantities import ExpectedShortfall, Quantile, Quantity
from worstcase.files.atomic import check_writable
from worstcase.model.sum import Sum
from worstcase.problem.arguments import check_problem
from worstcase.report.spreadsheets import as_csv, workbook
from worstcase.study.folder import StudyFolder
from worstcase.study.problem import read_problem
from worstcase.study.quantities import read_quantities


@dataclass(frozen=True)
class TableQuestion:
    """The command's options that stand in for a study."""

    quantile: float | None
    shortfall: float | None
    index: tuple[str, ...]
    sheet: str | None
    decimal: str | None

    @property
    def quantity(self) -> Quantity:
        if self.quantile is not None and self.shortfall is None:
            return Quantile(self.quantile)
        if self.shortfall is not None and self.quantile is None:
            return ExpectedShortfall(self.shortfall)
        raise WorstCaseError("Give one of --quantile and --shortfall, as in --quantile 0.995.")


def check_targets(source: Path, targets: Sequence[Path], overwrite: bool) -> None:
    """Refuse files that could not be written, before any work."""
    for path in targets:
        if path.suffix.lower() not in (".csv", ".xlsx"):
            raise WorstCaseError(f"{path}: the name of a table to write ends in .csv or .xlsx.")
        check_writable(path.parent, [path], overwrite)
    if len({path.resolve() for path in (source, *targets)}) <= len(targets):
        raise WorstCaseError("The source and each table to write must be different files.")


def rearranged(
    source: Path, question: TableQuestion, sense: str | None, seed: int | None
) -> Rearrangement:
    if source.suffix.lower() == ".toml":
        for option, value in vars(question).items():
            if value not in (None, ()):
                raise WorstCaseError(f"--{option} is for a table. A study states that itself.")
        return _of_a_study(source, sense, seed)
    quantity = question.quantity
    table = Scenarios(
        source, index=question.index or None, sheet=question.sheet, decimal=question.decimal
    )
    problem = check_problem(Sum(), table.inputs)
    return Rearrangement(**vars(rearrange_table(problem, quantity, sense, seed, None, None)))


def source_rows_content(found: Rearrangement, suffix: str) -> bytes:
    """Return a file with the number of the scenario that each cell came from, counted from 1."""
    numbers = found.source_rows + 1
    rows = [tuple(numbers.columns), *map(tuple, numbers.to_numpy().tolist())]
    return as_csv(rows) if suffix.lower() == ".csv" else workbook({"source_rows": rows})


def _of_a_study(path: Path, sense: str | None, seed: int | None) -> Rearrangement:
    study = StudyFolder(path)
    options = study.file.bounds or study.file.search
    with about(str(path)):
        if not study.file.scenarios:
            raise WorstCaseError("it has no [scenarios], and so no table to re-order.")
        asked, *others = read_quantities(study)
        if others:
            raise WorstCaseError("quantity: a table is re-ordered for one, and there are several.")
        if options.budget or options.surrogate:
            raise WorstCaseError("a table is re-ordered on the model, with no budget or emulator.")
        problem, _ = read_problem(study, [asked])
    seed = options.seed if seed is None else seed
    found = rearrange_table(
        problem, asked.quantity, sense or asked.sense, seed, options.n_jobs, options.progress
    )
    return Rearrangement(**vars(found))
