"""Makes pages of the README and CONTRIBUTING.md, which lie outside docs/, and mends the links."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, page in PAGES.items():
        text = (Path(config.config_file_path).parent / name).read_text("utf-8")
        text = _with_page_names(text, "").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return _with_page_names(markdown, "../")


def _with_page_names(text: str, root: str) -> str:
    """`root` is the way to the top of the repository from the file that holds `text`."""
    for name, page in PAGES.items():
        text = re.sub(rf"\]\({re.escape(root + name)}(?=[#)])", f"]({page}", text)
    return text
