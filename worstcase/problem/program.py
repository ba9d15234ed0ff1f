"""An external program as the model: one process, in a scratch folder, for each run."""

import csv
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from worstcase.errors import ModelError, WorstCaseError, real_number, suggestion, whole_number
from worstcase.files.text import read_bytes


class Program:
    """A model that runs `command`, a list of arguments that no shell ever sees.

    In the arguments, `{input}` is the path of the input file, `{output}` the path of the file that
    the program must write, and `{name}` an input's value. Without `{output}`, its standard output
    is read. Either must hold just the numbers of `outputs`, between spaces, commas or lines.

    Args:
        outputs: The names of the numbers that it gives, in order. Default: it gives one.
        output: The one of them that is the model's output.
        template: A file to copy as the input file, with each `{{name}}` replaced by its value.
            Default: a CSV file with a row of names and a row of values.
        timeout: Seconds after which a run is killed, with any processes that it started.
        retries: Further attempts at a run that fails.
        folder: Arguments that name a file in this folder become full paths.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        outputs: Sequence[str] = ("output",),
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
        self.__name__, self._outputs = Path(command[0]).name, list(outputs)
        chosen = self._outputs[0] if output is None and len(self._outputs) == 1 else output
        if isinstance(outputs, str) or chosen not in self._outputs:
            raise WorstCaseError(
                f"output must be one of outputs. {suggestion(output, self._outputs)}"
            )
        self._place = self._outputs.index(chosen)
        self._input_name = Path(template).name if template else "input.csv"
        self._template = read_bytes(home / template, "a template", 100) if template else None
        self._timeout = None if timeout is None else real_number("timeout", timeout)
        if self._timeout is not None and self._timeout <= 0:
            raise WorstCaseError(f"timeout must be positive, not {timeout}.")
        self._retries = whole_number("retries", retries, 0, 100)
        files = [os.stat(a)[6:9:2] for a in self._command if os.path.isfile(a)]  # size and time
        self._identity = (*self._command, self._template, self._place, *files)

    def check_names(self, names: Sequence[str]) -> None:
        in_template = re.findall(rb"\{\{\s*(.+?)\s*\}\}", self._template or b"")
        wanted = [name.decode(errors="replace") for name in in_template]
        wanted += [a[1:-1] for a in self._command if re.fullmatch(r"\{\w+\}", a)]
        for name in set(wanted) - {*names, "input", "output"}:
            raise WorstCaseError(
                f'The program asks for "{name}", which is not an input. {suggestion(name, names)}'
            )

    def __call__(self, /, **inputs: float) -> float:
        values = {name: repr(float(value)) for name, value in inputs.items()}
        for attempts_left in reversed(range(self._retries + 1)):
            scratch, failed = Path(tempfile.mkdtemp(prefix="worstcase-run-")), False
            try:
                return self._attempt(scratch, values)
            except ModelError as error:
                if failed := not attempts_left:
                    stderr = _text(scratch / "stderr.txt").strip()[-2000:]
                    tries = f" on each of {self._retries + 1} attempts" * bool(self._retries)
                    said = f" Its stderr ends: {stderr}\n" if stderr else " Its stderr is empty. "
                    raise ModelError(
                        f"{self.__name__} {error}{tries}.{said}Its files are in {scratch}."
                    ) from None
            finally:
                if not failed:
                    shutil.rmtree(scratch, ignore_errors=True)
        raise AssertionError

    def _attempt(self, scratch: Path, values: dict[str, str]) -> float:
        source, target = scratch / self._input_name, scratch / "output.txt"
        if self._template is None:
            with source.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows([values, values.values()])
        else:
            filled = re.sub(
                rb"\{\{\s*(.+?)\s*\}\}", lambda m: values[m[1].decode()].encode(), self._template
            )
            source.write_bytes(filled)
        fields = values | {"input": str(source), "output": str(target)}
        command = [
            re.sub(r"\{([^{}]+)\}", lambda m: fields.get(m[1], m[0]), a) for a in self._command
        ]
        if code := self._run(command, scratch):
            raise ModelError(f"exited with code {code}" if code > 0 else f"died of signal {-code}")
        if not any("{output}" in argument for argument in self._command):
            target = scratch / "stdout.txt"
        elif not target.exists():
            raise ModelError("wrote no output file")
        words = _text(target).replace(",", " ").replace(";", " ").split()
        if len(words) != len(self._outputs):
            raise ModelError(
                f"gave {len(words)} values, not {len(self._outputs)}: {' '.join(words)[:200]!r}"
            )
        try:
            return float(
                re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", words[self._place])
            )  # Fortran's 1D0
        except ValueError:
            raise ModelError(f"gave {words[self._place][:200]!r}, which is not a number") from None

    def _run(self, command: list[str], scratch: Path) -> int:
        with (scratch / "stdout.txt").open("wb") as out, (scratch / "stderr.txt").open("wb") as err:
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    cwd=scratch,
                    start_new_session=True,
                )
            except OSError as error:
                raise ModelError(f"could not be started ({error.strerror})") from None
            try:
                return process.wait(self._timeout)
            except subprocess.TimeoutExpired:
                raise ModelError(f"ran past the time limit of {self._timeout:g} s") from None
            finally:
                if sys.platform == "win32":
                    subprocess.run(
                        ["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True
                    )
                else:
                    with suppress(ProcessLookupError, PermissionError):
                        os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _text(path: Path) -> str:
    return path.read_text("utf-8-sig", errors="replace") if path.exists() else ""
