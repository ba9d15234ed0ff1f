"""A study file, parsed, and the files beside it that it names."""

import hashlib
import warnings
from pathlib import Path

from worstcase.api.peaks import Peaks
from worstcase.core.errors import WorstCaseError, about
from worstcase.files.text import read_bytes
from worstcase.knowledge.tables import TableWarning
from worstcase.study.schema import StudyFile, StudyOfSeveral, validated
from worstcase.study.toml import parse_toml

VERSION = 1

PEAKS = "peaks"
"""The name by which `data` asks for the events of the section [peaks]."""


class StudyFolder:
    """The study at `path`, whose keys are checked against the schema.

    Attributes:
        folder: Where its relative paths start.
        file: Its keys.
        text: Its text.
        notes: The warnings from reading it so far.
        digests: The SHA-256 digest of each file that was located.
    """

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.digests = dict[str, str]()
        content = read_bytes(path, "a study file", 10)
        with about(str(path)):
            fields, self.text, self.notes = parse_toml(content)
            if fields.get("version", VERSION) != VERSION:
                raise WorstCaseError(
                    f"version: this release reads studies of version {VERSION}, not "
                    f"{fields['version']!r}. Upgrade worstcase-dependence."
                )
            shape = StudyOfSeveral if isinstance(fields.get("quantity"), list) else StudyFile
            self.file: StudyFile = validated(shape, fields)
            self._peaks = self._read_peaks()
        if self._peaks and not self.events_per_year:  # or else the inputs carry these
            self.notes += self._peaks.diagnostics

    @property
    def events_per_year(self) -> float | None:
        """The rate of the peaks, if some input is their law, so that a draw is one such event."""
        entries = (entry for entry in self.file.inputs.values() if isinstance(entry, dict))
        is_used = any(entry.get("data") == PEAKS for entry in entries)
        return self._peaks.events_per_year if self._peaks and is_used else None

    def observations(self, stated: str) -> Path | Peaks:
        """Find the observations that the study names: its peaks, or a file."""
        return self._peaks if self._peaks and stated == PEAKS else self.locate(stated)

    def _read_peaks(self) -> Peaks | None:
        if not (section := self.file.peaks):
            return None
        with about(PEAKS), warnings.catch_warnings(action="ignore", category=TableWarning):
            return Peaks(self.locate(section.data), **section.model_dump(exclude={"data"}))

    def locate(self, stated: str) -> Path:
        """Find the file that the study names. Its digest goes into the result."""
        if any(character < " " for character in stated):
            raise WorstCaseError(
                f"the path {stated!r} has a backslash escape; use forward slashes."
            )
        path = self.folder / stated.replace("\\", "/")
        try:
            with path.open("rb") as file:
                self.digests[stated] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise WorstCaseError(f"{path} could not be read: {error.strerror}.") from error
        return path
