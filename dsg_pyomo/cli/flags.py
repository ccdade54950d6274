"""This module defines the options that commands share, and parses their text."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ..support import limits
from ..support.errors import InputError, shown

if TYPE_CHECKING:
    from ..estimation.result import Result
    from ..problem.schema import Problem

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def changes(meaning: str) -> Callable[[Command], Command]:
    return click.option(
        "--set", "changes", multiple=True, metavar="SECTION.KEY=VALUE", help=meaning
    )


def outs(meaning: str) -> Callable[[Command], Command]:
    return click.option("--out", "outs", type=PATH, multiple=True, metavar="FILE", help=meaning)


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
on_a_problem = _together(
    click.argument("source", metavar="PROBLEM"), changes("Change a key of the problem."), as_json
)
experiment = click.option(
    "--experiment", metavar="NAME", help="Which one, if the problem has several."
)
with_a_solver = _together(
    click.option(
        "--solver", metavar="NAME", help="A name from 'solvers', a profile, or an executable."
    ),
    click.option(
        "--option",
        "options",
        multiple=True,
        metavar="KEY=VALUE",
        help="Pass an option to the solver.",
    ),
)
solution = click.option(
    "--solution", type=PATH, metavar="FILE.sol", help="Use a solver's answer to the export."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier files in --out.")


def method(default: str | None) -> Callable[[Command], Command]:
    return click.option(
        "--method",
        type=click.Choice(["all-at-once", "reduced", "finite-volume"]),
        default=default,
        show_default=default or "finite-volume, or reduced on a stated mesh",
        help="Solve one Pyomo model by IPOPT, repeat DG simulations, or fit by finite volumes, "
        "which is the fastest.",
    )


def at(meaning: str) -> Callable[[Command], Command]:
    return click.option("--at", metavar="left=-1,right=1", help=meaning)


def read_problem(source: str, changes: Iterable[str]) -> "Problem":
    from ..problem.loading import load

    return load(source, assignments(changes, "discretization.cells=100"))


def read_result_or_problem(source: str, outs: Sequence[Path]) -> "Result | Problem":
    """Read a result or a problem. Refuse `outs` that are unwritable or would overwrite it."""
    from ..problem.schema import Problem, require_inputs_spared
    from ..report.store import FILES, load_result
    from ..support.files import require_spared, require_writable

    is_folder = os.path.isdir(source)  # noqa: PTH112  (unlike Path.is_dir, it never raises)
    is_result = is_folder or source.lower().endswith(".json")
    found = load_result(source) if is_result else read_problem(source, ())
    for out in outs:
        if out.suffix.lower() not in (".csv", ".png"):
            raise InputError(f"{out.name}: end the name in .csv (a table) or .png (a picture).")
        require_writable(out.parent)
    if isinstance(found, Problem):
        require_inputs_spared(found, outs)
    else:
        folder = Path(source) if is_folder else Path(source).parent
        require_spared([folder / name for name in FILES], outs)
    return found


def read_options(options: Iterable[str]) -> dict[str, Any]:
    return assignments(options, "max_iter=50")


def read_point(text: str | None) -> dict[str, float] | None:
    if text is None:
        return None
    point = dict(_split(part, "left=-1,right=1") for part in text.split(","))
    try:
        return {name: float(value) for name, value in point.items()}
    except ValueError:
        raise InputError(f"--at needs numbers, as in left=-1,right=1, not {shown(text)}.") from None


def read_numbers(flag: str, kind: str, text: str | None) -> list[float] | None:
    """Read numbers between commas. FROM:TO:COUNT stands for COUNT evenly spaced numbers."""
    if text is None:
        return None
    numbers: list[float] = []
    try:
        for part in text.split(","):
            first, last, count = part.split(":") if ":" in part else (part, part, "1")
            low, high, steps = float(first), float(last), int(count) - 1
            if steps < 0 or not math.isfinite(high - low):
                raise ValueError
            if len(numbers) + steps >= limits.PREDICTED_POINTS:
                break
            numbers += [low + (high - low) * k / steps for k in range(steps)] + [
                high if steps else low
            ]
        else:
            return numbers
    except ValueError:
        raise InputError(
            f"{flag} needs {kind}, given as finite numbers such as 5,10 or as FROM:TO:COUNT, and "
            f"not {shown(text)}."
        ) from None
    raise InputError(
        f"{flag} has over {limits.PREDICTED_POINTS:,} values, which is the limit. Give fewer."
    )


def read_sweep(sweeps: Iterable[str]) -> dict[str, list[Any]] | None:
    pairs = (_split(text, "discretization.cells=25,50,100") for text in sweeps)
    return {
        key: [_value(part) for part in _split_at_commas(values)] for key, values in pairs
    } or None


def assignments(texts: Iterable[str], example: str) -> dict[str, Any]:
    return {key: _value(value) for key, value in (_split(text, example) for text in texts)}


def _split(text: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{shown(text)} is not of the form key=value, as in {example}.")
    return key.strip(), value


def _value(text: str) -> Any:
    """Return `text` as a TOML value, or else unchanged, so that formulas need no quotes.

    Empty text gives None, which removes the key.
    """
    import tomllib

    try:
        document = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)", text) else text.strip() or None
    plain = len(document) == 1 and not hasattr(document["value"], "isoformat")
    return document["value"] if plain else text


def _split_at_commas(text: str) -> list[str]:
    """Split at the commas that no bracket encloses."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts
