"""A Griffe extension that gives the site each docstring as `help()` shows it."""

import inspect
import re
from typing import Any

import griffe

import worstcase


class AsInHelp(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if not obj.docstring:
            return
        live = getattr(worstcase, obj.name, None)
        if inspect.isfunction(live) and f"{live.__module__}.{live.__name__}" == obj.path:
            obj.docstring.value = inspect.getdoc(live) or ""  # `search` fills in its methods
        # A doctest has no heading here, and Markdown would take its prompts for quotations.
        obj.docstring.value = re.sub(
            r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.MULTILINE
        )
