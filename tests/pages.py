"""Runs the fenced blocks of a Markdown page from top to bottom, in a folder of its own.

A block with a file name after its language is saved under that name. `sh` and `python` blocks are
run. Each line of a `text` block must be among those last printed. Other blocks are only shown.
"""

import io
import os
import re
import shlex
import subprocess
import sysconfig
from contextlib import chdir, redirect_stdout
from decimal import Decimal
from pathlib import Path
from unittest import mock

import pytest

from dsg_pyomo.cli import main

from .cases import ROOT

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GALLERY_INDEX = ROOT / "docs" / "gallery" / "index.md"
GALLERY = sorted(set(GALLERY_INDEX.parent.glob("*.md")) - {GALLERY_INDEX})
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")


def needs_ipopt(page):
    """Pyomo's parmest runs the executable."""
    return "pyomo.contrib.parmest" in page.read_text("utf-8")


def shows(shown, printed):
    """The same words, and the same numbers to the digits shown. "..." stands for a line's rest."""
    words = NUMBER.sub("#", shown).removesuffix("...").split()
    others = NUMBER.sub("#", printed).split()
    return words == (others[: len(words)] if shown.endswith("...") else others) and all(
        float(found) == pytest.approx(float(number), rel=1e-3, abs=max(last_digit(number), 1e-5))
        for number, found in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=False)
    )


def last_digit(number):
    return 10.0 ** Decimal(number).as_tuple().exponent if "." in number else 0


def run_page(page, folder):
    """Raises if a block fails, or if the page shows a line that was not printed."""
    programs = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    namespace, printed = {}, ""
    with chdir(folder), mock.patch.dict(os.environ, PATH=programs):
        for language, name, body in BLOCK.findall(page.read_text("utf-8")):
            if name:
                Path(name).write_text(body, "utf-8")
            elif language == "python":
                printed = run_python(body, namespace) or printed
            elif language == "sh":
                for line in body.splitlines():
                    printed = run_command(*shlex.split(line)) or printed
            elif language == "text":
                for line in body.splitlines():
                    found = any(shows(line, each) for each in printed.splitlines())
                    assert found, f"{page.name} shows\n{line}\nbut this was printed:\n{printed}"


def run_python(code, namespace):
    """Returns what the code prints."""
    with redirect_stdout(io.StringIO()) as out:
        exec(code, namespace)
    return out.getvalue()


def run_command(program, *arguments):
    """Returns what dsg-pyomo prints, which runs in this process; of other programs, nothing."""
    if program != "dsg-pyomo":
        subprocess.run([program, *arguments], check=True, capture_output=True)
        return ""
    with redirect_stdout(io.StringIO()) as out, pytest.raises(SystemExit) as stop:
        main(list(arguments))
    assert stop.value.code == 0, out.getvalue()
    return out.getvalue()
