"""The SHA-256 digests of the files behind an answer, by which a reader can tell their versions."""

import hashlib
from os import PathLike
from pathlib import Path

from worstcase.core.provenance import FileDigest

UNREADABLE = "unreadable"
"""What stands in place of the digest of a pipe, or of a file that cannot be read again."""


def digest(path: str | PathLike[str]) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_of(*sources: object) -> tuple[FileDigest, ...]:
    """Return the name and digest of each source that is a file, and nothing for any other."""
    paths = [Path(one) for one in sources if isinstance(one, str | PathLike)]
    found = []
    for path in paths:
        try:
            found.append(FileDigest(path.name, digest(path) if path.is_file() else UNREADABLE))
        except OSError:
            found.append(FileDigest(path.name, UNREADABLE))
    return tuple(found)
