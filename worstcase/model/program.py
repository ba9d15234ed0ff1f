"""An external program as the model: one process, in a scratch folder, for each run."""

from __future__ import annotations

import copy
import csv
import math
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from worstcase.core.errors import ModelError, WorstCaseError, real_number, suggestion, whole_number
from worstcase.core.provenance import FileDigest
from worstcase.core.signals import orderly_end
from worstcase.files.digests import digests_of
from worstcase.files.text import read_bytes
from worstcase.model.processes import run_process, stop

_FIELD = re.compile(rb"\{\{\s*(.+?)\s*\}\}")
"""A template's placeholder, such as {{name}}."""

_UNNAMED = ("output",)

_MAX_TEMPLATE_MEGABYTES = 100
_MAX_RETRIES = 100

_STDERR_SHOWN = 2000
"""An error quotes this many characters from the end of the program's stderr."""

_OUTPUT_SHOWN = 200
"""An error quotes this many characters of an output that cannot be read."""


class Program:
    """A model that runs `command`, a list of arguments that no shell ever sees.

    In the arguments, `{input}` is the path of the input file, `{output}` the path of the file that
    the program must write, and `{name}` an input's value. Without `{output}`, its standard output
    is read. Either must hold just the numbers of `outputs`, between spaces, commas or lines.

    Args:
        command: The program and its arguments, such as ["./sim", "{input}"].
        outputs: The names of the numbers that it gives, in order. Default: it gives one.
        output: The one of them that is the model's output, unless `Problem` names another.
        template: A file to copy as the input file, with each `{{name}}` replaced by its value.
            `{{input}}` and `{{output}}` are the two paths, unless an input has that name.
            Default: a CSV file with a row of names and a row of values.
        timeout: Seconds after which a run is killed, with any processes that it started.
        retries: Further attempts at a run that fails.
        folder: Arguments that name a file in this folder become full paths.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        outputs: Sequence[str] = _UNNAMED,
        output: str | None = None,
        template: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
        retries: int = 0,
        folder: str | os.PathLike[str] = ".",
    ) -> None:
        if isinstance(command, str) or not command:
            raise WorstCaseError(
                'command must be a list of arguments, such as ["./sim", "{input}"].'
            )
        home = Path(folder).absolute()
        self._command = [
            str(home / a) if os.path.isfile(home / a) else os.fspath(a) for a in command
        ]
        if not shutil.which(self._command[0]):
            raise WorstCaseError(f'The program "{command[0]}" was not found, or is not executable.')
        self.__name__ = Path(command[0]).name
        self._outputs = list(outputs)
        chosen = self._outputs[0] if output is None and len(self._outputs) == 1 else output
        if isinstance(outputs, str) or not self._outputs:
            raise WorstCaseError(f'outputs must be a list such as ["depth"], not {outputs!r}.')
        if chosen is not None and chosen not in self._outputs:
            raise WorstCaseError(
                f"output must be one of outputs. {suggestion(output, self._outputs)}"
            )
        self._needed = [] if chosen is None else [chosen]
        self._by_name = chosen is None
        self._input_name = Path(template).name if template else "input.csv"
        self._template = None
        self._template_path = home / template if template else None
        if template:
            self._template = read_bytes(home / template, "a template", _MAX_TEMPLATE_MEGABYTES)
        if self._input_name in ("stdout.txt", "stderr.txt"):
            self._input_name = f"input-{self._input_name}"
        self._fields = {n.decode(errors="replace") for n in _FIELD.findall(self._template or b"")}
        self._timeout = None if timeout is None else real_number("timeout", timeout)
        if self._timeout is not None and self._timeout <= 0:
            raise WorstCaseError(f"timeout must be positive, not {timeout}.")
        self._retries = whole_number("retries", retries, 0, _MAX_RETRIES)
        self._file_stamps = [_size_and_time(a) for a in self._command if os.path.isfile(a)]

    @property
    def file_digests(self) -> tuple[FileDigest, ...]:
        return digests_of(*filter(os.path.isfile, self._command), self._template_path)

    @property
    def checkpoint_identity(self) -> tuple[object, ...]:
        places = map(self._outputs.index, self._needed)
        return (*self._command, self._template, *places, *self._file_stamps)

    @property
    def output_names(self) -> list[str] | None:
        """The names of its outputs, or None if it gives one number with no name."""
        return None if tuple(self._outputs) == _UNNAMED else self._outputs

    @property
    def output_name(self) -> str | None:
        return self._needed[0] if self._needed and self.output_names else None

    def giving(self, needed: Sequence[str]) -> Program:
        """Return a copy that gives all outputs by name. Only those `needed` must be numbers."""
        other = copy.copy(self)
        vars(other).update(_needed=list(needed), _by_name=True)
        return other

    def check_names(self, names: Sequence[str]) -> None:
        """Raise if the command or the template has a placeholder that is not among `names`."""
        wanted = self._fields | {a[1:-1] for a in self._command if re.fullmatch(r"\{\w+\}", a)}
        for name in wanted - {*names, "input", "output"}:
            raise WorstCaseError(
                f'The program asks for "{name}", which is not an input. {suggestion(name, names)}'
            )

    def __call__(self, /, **inputs: float) -> Any:
        values = {name: repr(float(value)) for name, value in inputs.items()}
        with orderly_end(stop):
            found = self._with_retries(values)
        return found if self._by_name else found[self._needed[0]]

    def _with_retries(self, values: dict[str, str]) -> dict[str, float]:
        for attempts_left in reversed(range(self._retries + 1)):
            scratch = Path(tempfile.mkdtemp(prefix="worstcase-run-"))
            keep_scratch = False
            try:
                return self._attempt(scratch, values)
            except ModelError as error:
                if not attempts_left:
                    keep_scratch = True
                    stderr = _read_text(scratch / "stderr.txt").strip()[-_STDERR_SHOWN:]
                    tries = f" on each of {self._retries + 1} attempts" if self._retries else ""
                    on_stderr = (
                        f" Its stderr ends: {stderr}\n" if stderr else " Its stderr is empty. "
                    )
                    raise ModelError(
                        f"{self.__name__} {error}{tries}.{on_stderr}Its files are in {scratch}."
                    ) from None
            finally:
                if not keep_scratch:
                    shutil.rmtree(scratch, ignore_errors=True)
        raise AssertionError

    def _attempt(self, scratch: Path, values: dict[str, str]) -> dict[str, float]:
        source = scratch / self._input_name
        target = scratch / "output.txt"
        if self._input_name.lower() == target.name:  # or the input would be read as the output
            target = scratch / "result.txt"
        paths = {"input": str(source), "output": str(target)}
        if self._template is None:
            with source.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows([values, values.values()])
        else:
            texts = {name: os.fsencode(path) for name, path in paths.items()}
            texts |= {name: value.encode() for name, value in values.items()}
            source.write_bytes(_FIELD.sub(lambda m: texts[m[1].decode()], self._template))
        fields = values | paths
        command = [
            re.sub(r"\{([^{}]+)\}", lambda m: fields.get(m[1], m[0]), a) for a in self._command
        ]
        if code := run_process(command, scratch, self._timeout):
            raise ModelError(f"exited with code {code}" if code > 0 else f"died of signal {-code}")
        told_by_template = "output" in self._fields - values.keys()
        if not told_by_template and not any("{output}" in argument for argument in self._command):
            target = scratch / "stdout.txt"
        elif not target.exists():
            raise ModelError("wrote no output file")
        words = _read_text(target).replace(",", " ").replace(";", " ").split()
        if len(words) != len(self._outputs):
            shown = " ".join(words)[:_OUTPUT_SHOWN]
            raise ModelError(f"gave {len(words)} values, not {len(self._outputs)}: {shown!r}")
        found: dict[str, float] = {}
        for name, word in zip(self._outputs, words, strict=True):
            if name not in found:  # a name may repeat, for numbers that are of no interest
                found[name] = _parse_number(word, name in self._needed)
        return found


def _size_and_time(path: str) -> tuple[int, int]:
    """Return a file's size and the whole second of its last change, as checkpoints hold them."""
    status = os.stat(path)
    return status[stat.ST_SIZE], int(status[stat.ST_MTIME])


def _parse_number(word: str, needed: bool) -> float:
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", word))  # Fortran's 1D0
    except ValueError:
        if needed:
            raise ModelError(f"gave {word[:_OUTPUT_SHOWN]!r}, which is not a number") from None
        return math.nan


def _read_text(path: Path) -> str:
    return path.read_text("utf-8-sig", errors="replace") if path.exists() else ""
