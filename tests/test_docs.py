"""Every example in the documentation runs, and prints what the page shows."""

import os
import re
import shlex
import subprocess
import sysconfig
from pathlib import Path

import pytest

from .cases import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")


def numbers_by_line(text):
    """Each line's numbers, under its words."""
    return {
        " ".join(NUMBER.sub("#", line).split()): [*map(float, NUMBER.findall(line))]
        for line in text.splitlines()
    }


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples(page, cli, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    namespace, printed = {}, {}
    for language, name, body in BLOCK.findall(page.read_text("utf-8")):
        if name:
            Path(name).write_text(body)
        elif language == "python":
            exec(body, namespace)
        elif language == "text":
            for words, numbers in numbers_by_line(body).items():
                assert printed[words] == pytest.approx(numbers, rel=1e-3, abs=1e-5)
        elif language == "sh":
            for program, *arguments in map(shlex.split, body.splitlines()):
                if program != "dsg-pyomo":
                    subprocess.run([program, *arguments], check=True, capture_output=True)
                    continue
                run = cli(*arguments)
                assert run.status == 0, run.err
                printed = numbers_by_line(run.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
