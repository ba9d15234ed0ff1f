"""Writing a file whole or not at all."""

import os
import tempfile
import uuid
from collections.abc import Iterable
from pathlib import Path

from worstcase.errors import OutputError


def claim(folder: Path, files: Iterable[Path], overwrite: bool) -> None:
    """Make sure, before any work, that `files` can go into `folder` and will destroy nothing."""
    if not overwrite and (taken := next((path for path in files if path.exists()), None)):
        raise OutputError(f"{taken} already exists. Choose another folder, or add --overwrite.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OutputError(f"{folder} cannot be used as a folder: {error.strerror}.") from error


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` with `content`. If that fails, what was there stays as it was."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with open(temporary, "xb") as file:
            try:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
                file.close()
                temporary.replace(target)
            finally:
                file.close()
                temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror if target.parent.is_dir() else "its folder does not exist"
        raise OutputError(f"{os.fspath(path)} could not be written: {cause}.") from error
