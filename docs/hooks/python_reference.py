"""Makes a page for `worstcase` and for each public sub-module, from the names in its `__all__`.

In any page, a comment such as `<!-- help: search, Result -->` becomes links to those entries.
"""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import worstcase


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for module in [worstcase, *filter(inspect.ismodule, _public(worstcase).values())]:
        page = f"python/{module.__name__.rpartition('.')[2]}.md"
        files.append(File.generated(config, page, content="\n".join(_page(module))))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    def links(match: re.Match[str]) -> str:
        shown = (f"[`{name}`][worstcase.{name}]" for name in match[1].split(", "))
        return f"From the docstrings: {', '.join(shown)}."

    return re.sub(r"<!-- help: (.+?) -->", links, markdown)


def _page(module: ModuleType) -> Iterator[str]:
    yield _entry(module.__name__, [], heading_level=1, show_root_full_path=True)
    public = {name: one for name, one in _public(module).items() if not inspect.ismodule(one)}
    answers = _answers(public)
    for name in sorted(public, key=lambda name: (inspect.isclass(public[name]), name)):
        is_built = public[name] not in answers
        members = _members(public[name], is_built) if inspect.isclass(public[name]) else []
        yield _entry(f"{module.__name__}.{name}", members, merge_init_into_class=is_built)
    for kind in answers:
        if kind not in _public(worstcase).values():
            yield _entry(f"{kind.__module__}.{kind.__name__}", _members(kind, is_built=False))


def _public(module: ModuleType) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def _answers(public: dict[str, Any]) -> list[type]:
    """The classes that these functions return. Users receive them, and never build them."""
    found = set()
    for function in filter(inspect.isfunction, public.values()):
        returned = str(function.__annotations__.get("return"))
        for kind in map(function.__globals__.get, re.findall(r"\w+", returned)):
            if inspect.isclass(kind) and "Attributes:" in (kind.__doc__ or ""):
                found.add(kind)
    own = (kind for kind in found if kind.__module__.startswith("worstcase."))
    return sorted(own, key=lambda kind: kind.__name__)


def _members(kind: type, is_built: bool) -> list[str]:
    """A public method explains its arguments or what it returns. The others serve the package."""
    found = []
    for name, member in inspect.getmembers(kind):
        is_property = isinstance(member, property | cached_property)
        is_explained = inspect.isroutine(member) and re.search(
            r"^(Args|Returns):$", inspect.getdoc(member) or "", re.MULTILINE
        )
        if not name.startswith("_") and (is_explained or (is_property and not is_built)):
            found.append(name)
    return found


def _entry(path: str, members: list[str], **options: object) -> str:
    options |= {"members": members, "inherited_members": members}
    lines = (f"      {key}: {value}" for key, value in options.items())
    return "\n".join([f"::: {path}", "    options:", *lines, ""])
