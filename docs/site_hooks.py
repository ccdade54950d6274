"""Lets MkDocs build its site from the same pages that are read as plain Markdown."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    """Add the README as the home page, and the licence to which it links."""
    readme = (_ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "LICENSE", content=(_ROOT / "LICENSE").read_bytes()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Show the name of an example's file, which follows its language, above the example."""
    named = re.compile(r"^```(\w+) (\S+)$", re.MULTILINE)
    return named.sub(r"`\2`:\n\n```\1", markdown)
