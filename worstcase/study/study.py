"""A study file, read and checked, and its run."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from worstcase.analyses.analysis import warned
from worstcase.analyses.options import read_jobs
from worstcase.analyses.reliability.space import StandardSpace
from worstcase.analyses.request import Request
from worstcase.analyses.run import run_each
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about
from worstcase.files.raw_table import forget_tables
from worstcase.files.text import read_bytes
from worstcase.model.noise import NO_FORM
from worstcase.model.past_runs import PastRuns
from worstcase.model.program import Program
from worstcase.problem.checked import CheckedProblem, check_problem, own_output
from worstcase.results.result import Result, as_result
from worstcase.study.inputs import read_input
from worstcase.study.known import read_known
from worstcase.study.model_file import FileFunction
from worstcase.study.quantities import StatedQuantity, plan_analyses, read_quantities
from worstcase.study.reference import read_reference_section
from worstcase.study.schema import StudyFile, StudyOfSeveral, validated
from worstcase.study.toml import parse_toml

VERSION = 1


class Study:
    """Reading a study imports the model's file, and so runs the code in it."""

    def __init__(self, path: Path, **overrides: object) -> None:
        self._folder = path.parent
        self._files = dict[str, str]()
        content = read_bytes(path, "a study file", 10)
        with about(str(path)):
            fields, self._text, self.notes = parse_toml(content)
            if fields.get("version", VERSION) != VERSION:
                raise WorstCaseError(
                    f"version: this release reads studies of version {VERSION}, not "
                    f"{fields['version']!r}. Upgrade worstcase-dependence."
                )
            shape = StudyOfSeveral if isinstance(fields.get("quantity"), list) else StudyFile
            self._file: StudyFile = validated(shape, fields)
            asked = read_quantities(self._file)
            if self._file.form and not any(one.quantity.is_probability for one in asked):
                raise WorstCaseError("form: it needs a probability as the quantity.")
            try:
                problem, default = self._problem(asked)
            except WorstCaseError as error:
                raise type(error)(" ".join([str(error), *self.notes])) from error.__cause__
            options = self._file.search.model_dump(exclude_none=True)
            options |= {key: value for key, value in overrides.items() if value is not None}
            if options.get("advice"):
                options.setdefault("bounds", True)
            with about("search"):
                self.n_jobs = read_jobs(options.pop("n_jobs", None))
                stated = options.pop("checkpoint", None)
                self.checkpoint = self._folder / stated if stated else None
                self._progress = options.pop("progress", None)
            if self._file.form:
                with about("form"):
                    problem = problem.without_noise(NO_FORM)
                    StandardSpace(problem, problem.independence, None)
            approximation = self._file.form.upper() if self._file.form else None
            self.analyses = [
                replace(one, approximation=approximation, bounds_if_cheap="bounds" not in options)
                for one in plan_analyses(problem, asked, options, default)
            ]
            if self._file.form and self.request.surrogate:
                raise WorstCaseError(
                    "form: it needs the true model, so it cannot go with an emulator."
                )
        forget_tables()
        self.finished: list[Result] = []
        """The results of the last run so far. They outlast a failure in a later quantity."""

    @property
    def request(self) -> Request:
        """The first quantity's. It shows all that the quantities have in common."""
        return self.analyses[0].request

    def run(self, checkpoint: Path | None = None) -> list[Result]:
        """Return a result for each quantity, in the file's order."""
        file = self._file
        self.finished.clear()
        for result in run_each(self.analyses, self.n_jobs, self._progress, checkpoint):
            origin = replace(
                result.origin,
                model=file.model or result.origin.model,
                title=file.title,
                study=self._text,
                files=self._files,
            )
            self.finished.append(as_result(warned(replace(result, origin=origin), *self.notes)))
        return list(self.finished)

    def _problem(self, asked: list[StatedQuantity]) -> tuple[CheckedProblem, str | None]:
        """Return the problem, and any output that a program or past runs chose themselves."""
        file = self._file
        inputs = {}
        units = dict(self._file.units)
        for name, entry in file.inputs.items():
            with about(f"inputs.{name}"):
                if name in ("pairs", "ordered", "independent", "vectorized") and isinstance(
                    entry, list | bool
                ):
                    raise WorstCaseError("it belongs at the top of the file, before any [section].")
                if name in ("seed", "budget", "max_pairs", "n_jobs") and isinstance(entry, int):
                    sentence = f'"{name}" is read as an input. Should it be under [search]?'
                    self.notes.append(Diagnostic("option_read_as_input", sentence, input=name))
                if name == "output" and isinstance(entry, str):
                    raise WorstCaseError("it belongs at the top of the file, before any [section].")
                inputs[name] = read_input(_without_unit(name, entry, units), self._locate)
        model = self._model()
        default = own_output(model)
        output = next(filter(None, (one.output or default for one in asked)), None)
        problem = check_problem(
            model,
            inputs,
            file.vectorized,
            file.pairs,
            None,
            file.ordered,
            None,
            output,
            units,
            file.independent,
        )
        copula = None
        if file.reference is not None:
            with about("reference"):
                copula, notes = read_reference_section(file.reference, problem.inputs, self._locate)
                problem = problem.with_reference(copula)
            self.notes += notes
        return problem.with_added(read_known(file.known, inputs, self._locate, copula)), default

    def _model(self) -> Callable[..., Any]:
        file = self._file
        if sum(part is not None for part in (file.model, file.program, file.runs)) != 1:
            raise WorstCaseError(
                'give exactly one of model = "file.py:function", [program] and [runs].'
            )
        if file.runs:
            with about("runs"):
                return PastRuns(
                    self._locate(file.runs.data), **file.runs.model_dump(exclude={"data"})
                )
        if file.program:
            with about("program"):
                for name in filter(None, [*file.program.command, file.program.template]):
                    if os.path.isfile(self._folder / name):
                        self._locate(name)
                return Program(**file.program.model_dump(exclude_none=True), folder=self._folder)
        with about("model"):
            path, _, function = str(file.model).rpartition(":")
            if not path.lower().endswith(".py"):
                raise WorstCaseError(f'write it as "file.py:function", not "{file.model}".')
            return FileFunction(self._locate(path), function.strip())

    def _locate(self, stated: str) -> Path:
        """Find the file that the study names. Its digest goes into the result."""
        if any(character < " " for character in stated):
            raise WorstCaseError(
                f"the path {stated!r} has a backslash escape; use forward slashes."
            )
        path = self._folder / stated.replace("\\", "/")
        try:
            with path.open("rb") as file:
                self._files[stated] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise WorstCaseError(f"{path} could not be read: {error.strerror}.") from error
        return path


def _without_unit(name: str, entry: object, units: dict[str, str]) -> object:
    """Return an input's entry, with any `unit` moved into `units`."""
    if not isinstance(entry, dict) or "unit" not in entry:
        return entry
    unit = entry["unit"]
    if not isinstance(unit, str):
        raise WorstCaseError(f"unit: must be text in quotes, not {unit!r}.")
    if units.setdefault(name, unit) != unit:
        raise WorstCaseError(f'unit: it is "{unit}" here, and "{units[name]}" under [units].')
    return {key: value for key, value in entry.items() if key != "unit"}
