"""This module prints results for a reader at the terminal."""

import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from ..report.text.blocks import Block, Note, Table, cell

if TYPE_CHECKING:
    from ..paper.experiments import Reproduction

_WIDTH = 80
_GAP = 2
_NARROWEST_TEXT = 30  # to which a column of text is wrapped before its table is split


def show(
    as_json: bool, summary: Mapping[str, Any], for_people: Callable[[], Iterable[Block]]
) -> None:
    if as_json:
        finite = json.loads(json.dumps(summary), parse_constant=lambda _: None)  # JSON has no NaN
        click.echo(json.dumps(finite, indent=2))
        return
    width = min(shutil.get_terminal_size().columns, _WIDTH) if sys.stdout.isatty() else _WIDTH
    after_text = False
    for block in for_people():
        if isinstance(block, Table):
            click.echo("\n" * after_text, nl=False)
            _print_table(block, width)
        else:
            text = f"Warning: {block.text}" if isinstance(block, Note) else block
            lines = textwrap.wrap(cell(text), width, break_long_words=False, break_on_hyphens=False)
            click.echo("\n".join(lines))
        after_text = not isinstance(block, Table)


def say(text: str, err: bool = False) -> None:
    click.echo(cell(text), err=err)


def _print_table(table: Table, width: int) -> None:
    """Print a table, wrapping text and headers but no number. Split it if it is too wide."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    if not (headers := table.headers):
        return
    texts, cells = table.texts, {h: [cell(row.get(h)) for row in table.rows] for h in headers}
    wanted, least = {}, {}
    for header, column in cells.items():
        content = max(cell_len(line) for each in column for line in each.split("\n"))
        word = min(max(map(cell_len, header.split()), default=0), _NARROWEST_TEXT)
        wanted[header] = max(content, cell_len(header))
        least[header] = max(min(content, _NARROWEST_TEXT) if header in texts else content, word)

    for part in _column_groups(least, width):
        widths = {header: least[header] for header in part}
        for header in sorted(part, key=lambda header: header not in texts):
            room = width - sum(widths.values()) - _GAP * (len(part) - 1)
            if header in texts or wanted[header] - least[header] <= room:
                widths[header] = min(wanted[header], least[header] + max(room, 0))
        grid = Grid(box=None, pad_edge=False)
        for header in part:
            justify: Any = "left" if header in texts else "right"
            grid.add_column(
                Text(cell(header)), justify=justify, overflow="fold", width=widths[header]
            )
        for row in zip(*(cells[header] for header in part), strict=True):
            grid.add_row(*map(Text, row))
        Console(width=width).print(grid)
        click.echo()


def _column_groups(widths: dict[str, int], width: int) -> list[list[str]]:
    """Split the columns into groups that fit `width`. Each group repeats the first column."""
    first, *others = widths
    parts = [[first]]
    for header in others:
        if len(parts[-1]) > 1 and sum(widths[h] + _GAP for h in parts[-1]) + widths[header] > width:
            parts.append([first])
        parts[-1].append(header)
    return parts


def paper(found: "Reproduction") -> list[Block]:
    short = {"random_elements": "elements", "random_degree": "xi degree", "prior_weight": "delta"}
    hidden = ("left", "cost", "converged", "armijo_steps", "paper_seconds", "seconds")
    rows = [{short.get(k, k): v for k, v in row.items() if k not in hidden} for row in found.table1]
    return [Table(rows), Table(found.comparisons)]
