"""A study file, parsed, and the files beside it that it names."""

import hashlib
from pathlib import Path

from worstcase.core.errors import WorstCaseError, about
from worstcase.files.text import read_bytes
from worstcase.study.schema import StudyFile, StudyOfSeveral, validated
from worstcase.study.toml import parse_toml

VERSION = 1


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
