"""Writing a file whole or not at all."""

import os
import uuid
from pathlib import Path

from worstcase.errors import WorstCaseError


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
        raise WorstCaseError(f"{os.fspath(path)} could not be written: {cause}.") from error
