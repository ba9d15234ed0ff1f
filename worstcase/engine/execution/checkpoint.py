"""A study's finished work, in SQLite, so that a rerun resumes.

A seed fixes every step, so a rerun simply starts again and finds the answers here. Single runs of a
slow model are kept by their inputs, and serve any release. Progress is kept by its place in the
search; it serves only the release that made it, and is otherwise computed again.

In format 2, a run's inputs may end in the seed of its noise, its output may be several numbers, and
the study may have several quantities. In format 3, a run may have failed, and the study may go on
from the runs of another. A file stays in the lowest format that it needs.
"""

from __future__ import annotations

import hashlib
import json
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.errors import OutputError, WorstCaseError
from worstcase.files.atomic import write_atomically

VERSION = 3

_APPLICATION_ID = 0x57436370
"""Marks an SQLite file as a checkpoint. It spells "WCcp"."""

_TABLES = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE runs (inputs BLOB PRIMARY KEY, output REAL NOT NULL);
CREATE TABLE progress (place TEXT PRIMARY KEY, model_calls INTEGER NOT NULL, numbers BLOB NOT NULL);
"""

_CAUSES = "CREATE TABLE IF NOT EXISTS causes (inputs BLOB PRIMARY KEY, cause TEXT NOT NULL)"
"""The further table of format 3, which says why each failed run did."""


class Checkpoint:
    """An open checkpoint file. It stays locked until it is closed or its process ends.

    Arrays are stored as little-endian doubles.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        if not isinstance(path, str | PathLike) or not fspath(path):
            raise WorstCaseError(f"checkpoint must be the path of a file, not {path!r}.")
        self.name = fspath(path)
        self._unsaved = dict[str, float | list[float]]()
        self._owner: list[object] = []
        self._columns: list[int] | slice = slice(None)
        self._width = 0
        digest = hashlib.sha256(bytes(Path(path).resolve())).hexdigest()[:16]
        self._rescue_file = Path(tempfile.gettempdir(), f"worstcase-unsaved-{digest}.json")
        with self._errors():
            self._db = sqlite3.connect(path, timeout=0.5, isolation_level=None)
            try:
                self._open()
            except BaseException:
                self._db.close()
                raise

    def _open(self) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.executescript("BEGIN EXCLUSIVE; COMMIT")
        if not self._one("SELECT count(*) FROM sqlite_master"):
            stamps = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = 1;"
            self._db.executescript(f"BEGIN; {stamps} {_TABLES} COMMIT")
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise WorstCaseError(f"{self.name} is a database, but not a checkpoint of worstcase.")
        self._format: int = self._one("PRAGMA user_version")
        if self._format > VERSION:
            raise WorstCaseError(
                f"{self.name} is from a later release. Upgrade worstcase-dependence."
            )

    def __enter__(self) -> Checkpoint:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def use_format(self, version: int) -> None:
        """Raise the file's format to `version`, if it is lower."""
        if version > self._format:
            if version == 3:
                self._one(_CAUSES)
            self._one(f"PRAGMA user_version = {version}")
            self._format = version

    def use_outputs(self, columns: list[int], count: int) -> None:
        """Read and write only these `columns` of the `count` outputs that a stored run has."""
        self._columns = columns
        self._width = count

    def fact(self, name: str) -> Any:
        """Return the JSON value that is stored under `name`, or None."""
        return json.loads(self._one("SELECT value FROM facts WHERE name = ?", name) or "null")

    def set_fact(self, name: str, value: object) -> None:
        self._one("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    @property
    def last_run(self) -> int:
        """The number of the latest run, or 0. Later runs have higher ones."""
        return self._one("SELECT max(rowid) FROM runs") or 0

    def runs(self, last: float = np.inf) -> tuple[Array, Array]:
        """Return the inputs of the runs up to the `last`, a row for each, and their outputs.

        Those are a row too, if there are several.
        """
        with self._errors():
            query = "SELECT inputs, output FROM runs WHERE rowid <= ? ORDER BY rowid"
            rows = self._db.execute(query, [last]).fetchall()
        outputs = [_numbers(y)[self._columns].squeeze() for _, y in rows]
        return np.array([_numbers(x) for x, _ in rows]), np.array(outputs)

    def cause(self, x: Array) -> str | None:
        """Return why the run of these inputs failed, if that is stored."""
        query = "SELECT cause FROM causes WHERE inputs = ?"
        return self._one(query, _bytes(x)) if self._format >= 3 else None

    def put_cause(self, x: Array, cause: str) -> None:
        with suppress(OutputError):  # `put_run` follows, and reports a full disk
            self.use_format(3)
            text = cause.encode(errors="replace").decode()
            self._one("INSERT OR REPLACE INTO causes VALUES (?, ?)", _bytes(x), text)

    def forget_runs_if_all_failed(self) -> None:
        """Forget runs of which none gave an output, since no replay could vouch for their model."""
        if self._format >= 3 and not np.isfinite(self.runs()[1]).any():
            for table in ("runs", "causes", "progress"):
                self._one(f"DELETE FROM {table}")

    def witness(self, outputs: int) -> tuple[Array, Array] | None:
        """Return the witness: some inputs and outputs by which a cheap model can be checked."""
        rows = np.array(self.fact("witness") or [])
        return (rows[:, :-outputs], rows[:, -outputs:]) if len(rows) else None

    def put_witness(self, x: Array, y: Array) -> None:
        self.set_fact("witness", np.c_[x, y].tolist())

    def holds(self, table: str) -> bool:
        """Return whether there is anything in the table "runs", or in "progress"."""
        return bool(self._one(f"SELECT EXISTS (SELECT * FROM {table})"))

    def run(self, x: Array) -> Array | None:
        """Return the stored outputs for these inputs, if there are any."""
        stored = self._one("SELECT output FROM runs WHERE inputs = ?", _bytes(x))
        return None if stored is None else _numbers(stored)[self._columns]

    def put_run(self, x: Array, y: Array) -> None:
        """Store a run. If the disk refuses, it goes to the temporary folder, or into the error."""
        if self._width:
            some = y
            y = np.full(self._width, np.nan)
            y[self._columns] = some
        try:
            self._one("INSERT OR REPLACE INTO runs VALUES (?, ?)", _bytes(x), _stored_outputs(y))
        except OutputError as error:
            self._unsaved[_bytes(x).hex()] = np.squeeze(y).tolist()
            try:
                content = {"study": self._owner, "runs": self._unsaved}
                write_atomically(self._rescue_file, json.dumps(content).encode(), private=True)
                where = f"Finished runs are safe in {self._rescue_file}; make room, and run again."
            except OutputError:
                runs = {
                    tuple(np.frombuffer(bytes.fromhex(k), "<f8").tolist()): v
                    for k, v in self._unsaved.items()
                }
                where = f"These finished runs could not be stored anywhere: {runs}."
            raise OutputError(f"{error} {where}") from error

    def recover(self) -> None:
        """Take in the runs that a full disk kept out last time."""
        self._owner = [self.fact("study"), self.fact("model")]
        with suppress(OSError, ValueError):
            content = json.loads(self._rescue_file.read_bytes())
            if content["study"] == self._owner:
                for key, y in content["runs"].items():
                    run = bytes.fromhex(key), _stored_outputs(y)
                    self._one("INSERT OR REPLACE INTO runs VALUES (?, ?)", *run)
                self._rescue_file.unlink()

    def progress(self, place: str) -> tuple[int, Array] | None:
        """Return the count of model rows and the numbers that are stored at `place`, if any."""
        with self._errors():
            query = "SELECT model_calls, numbers FROM progress WHERE place = ?"
            row = self._db.execute(query, [place]).fetchone()
        return row and (row[0], np.frombuffer(row[1], "<f8").copy())

    def put_progress(self, place: str, model_calls: int, numbers: Array) -> None:
        self._one(
            "INSERT OR REPLACE INTO progress VALUES (?, ?, ?)", place, model_calls, _bytes(numbers)
        )

    def forget_progress(self, pattern: str = "*") -> None:
        self._one("DELETE FROM progress WHERE place GLOB ?", pattern)

    def _one(self, query: str, *values: object) -> Any:
        """Run the query, and return the first value of its first row, or None."""
        with self._errors():
            row = self._db.execute(query, values).fetchone()
        return row and row[0]

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise OutputError(f"The checkpoint {self.name} is in use by another run.") from None
            if code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
                raise WorstCaseError(f"{self.name} is damaged, or not a checkpoint.") from None
            raise OutputError(
                f"The checkpoint {self.name} could not be written: {error}."
            ) from None


def _stored_outputs(outputs: Array) -> float | bytes:
    """Return a run's outputs as they are stored: one as a number, and several or NaN as bytes."""
    is_a_number = np.size(outputs) == 1 and not np.isnan(outputs).any()
    return np.asarray(outputs).item() if is_a_number else _bytes(outputs)


def _numbers(cell: float | bytes) -> Array:
    return np.frombuffer(cell, "<f8") if isinstance(cell, bytes) else np.array([cell])


def _bytes(numbers: Array) -> bytes:
    return np.asarray(numbers, "<f8").tobytes()
