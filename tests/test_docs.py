"""Every example in the documentation runs, and prints what the page shows."""

import os
import re
import shlex
import subprocess
import sysconfig
from decimal import Decimal
from pathlib import Path

import pytest

from .cases import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")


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


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples(page, cli, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    namespace, printed = {}, ""
    for language, name, body in BLOCK.findall(page.read_text("utf-8")):
        if name:
            Path(name).write_text(body)
        elif language == "python":
            exec(body, namespace)
        elif language == "text":
            for line in body.splitlines():
                assert any(shows(line, each) for each in printed.splitlines()), (line, printed)
        elif language == "sh":
            for program, *arguments in map(shlex.split, body.splitlines()):
                if program != "dsg-pyomo":
                    subprocess.run([program, *arguments], check=True, capture_output=True)
                    continue
                run = cli(*arguments)
                assert run.status == 0, run.err
                printed = run.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                heading.lower().replace(" ", "-").replace("'", "") for heading in headings
            ]
