"""The function that a study names, loaded from its file in whichever process calls it."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from worstcase.core.errors import ModelError, WorstCaseError, suggestion
from worstcase.core.provenance import FileDigest
from worstcase.files.text import read_bytes

_MAX_MEGABYTES = 100


class FileFunction:
    """A function from a Python file.

    It travels to workers as source text, so editing the file does not disturb a run.
    """

    def __init__(self, path: Path, name: str, source: bytes | None = None) -> None:
        self._path = path
        self.__name__ = name
        self._source = read_bytes(path, "a model", _MAX_MEGABYTES) if source is None else source
        module = _execute(path, self._source)
        function = getattr(module, name, None)
        if not callable(function):
            defined = [
                key
                for key, value in vars(module).items()
                if callable(value) and getattr(value, "__module__", None) == module.__name__
            ]
            advice = suggestion(name, defined) if defined else "It defines none."
            raise WorstCaseError(f'{path.name} has no function "{name}". {advice}')
        self.wrapped: Callable[..., Any] = function

    @property
    def checkpoint_identity(self) -> tuple[object, ...]:
        return self._source, self.__name__

    @property
    def file_digests(self) -> tuple[FileDigest, ...]:
        return (FileDigest(self._path.name, hashlib.sha256(self._source).hexdigest()),)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.wrapped)

    def __call__(self, /, *args: Any, **columns: Any) -> Any:
        return self.wrapped(*args, **columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileFunction, (self._path.resolve(), self.__name__, self._source)


def _execute(path: Path, source: bytes) -> ModuleType:
    """Run `source` as a new module, and report any error with its line in the file."""
    # As for a script, the files beside it can be imported. Its own name must hide no package.
    path = path.resolve()
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    module = ModuleType(f"worstcase_model_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        cause = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
        where = f"{path.name}, line {line}," if line else path.name
        raise ModelError(f"{where} raised {cause}") from error
    return module
