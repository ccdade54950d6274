"""This module renders blocks as HTML: a self-contained page, or a piece of a notebook."""

import base64
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .text.blocks import Block, cell


def page(title: str, blocks: Sequence[Block]) -> str:
    return _templates().get_template("page.html").render(title=title, blocks=blocks)


def fragment(blocks: Sequence[Block]) -> str:
    return _templates().get_template("blocks.html").render(blocks=blocks)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "cell": cell,
        "kind": lambda block: type(block).__name__,
        "base64": lambda png: base64.b64encode(png).decode(),
    }
    return environment
