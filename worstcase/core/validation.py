"""Checks the entries of a saved file against the type of their record."""

from typing import Any

from worstcase.core.errors import WorstCaseError


def validated(record_type: Any, file: dict[str, Any], key: str | None = None) -> Any:
    """Check the file's entries, or those under `key`, as a record whose numbers are all finite."""
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    adapter = TypeAdapter(tuple[record_type], config=ConfigDict(allow_inf_nan=False))
    try:
        return adapter.validate_python([file.get(key) if key else file])[0]
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, [*filter(None, [key]), *first["loc"][1:]]))
        raise WorstCaseError(f"{place}: {first['msg'].lower()}") from None
