import json
import os
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from dsg_pyomo.cli import main
from dsg_pyomo.support.errors import InputError, SolveError
from tests.cases import program

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--figures", action="store_true", help="list the measured figures that the manual quotes"
    )
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", report.longrepr[-1]
    return report


def pytest_terminal_summary(terminalreporter, config):
    if not config.getoption("--figures"):
        return
    terminalreporter.section("figures")
    reports = terminalreporter.getreports("passed") + terminalreporter.getreports("failed")
    for report in sorted(reports, key=lambda each: each.nodeid):
        if report.user_properties:
            terminalreporter.line(report.nodeid)
        for name, text in report.user_properties:
            terminalreporter.line(f"    {name}: {text}")


def pytest_configure(config):
    """Kernels are shared by the test processes, and stay out of the user's cache."""
    os.environ["DSG_PYOMO_CACHE"] = str(config.rootpath / config.getini("cache_dir") / "dsg-pyomo")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(autouse=True)
def _bugs_are_raised(monkeypatch):
    """A user gets a warning for a bug in a check after the solve, but a test must fail on it."""

    def raise_a_bug(*_, **__):
        if not isinstance(error := sys.exception(), InputError | SolveError):
            raise error

    monkeypatch.setattr("dsg_pyomo.support.errors._log.debug", raise_a_bug)


@pytest.fixture
def figures(record_property):
    """Keep what a test has measured, as numbers, lists or dicts, for `--figures`."""

    def record(**named):
        for name, figure in named.items():
            numbers = np.ravel(list(figure.values()) if isinstance(figure, dict) else figure)
            record_property(name, ", ".join(f"{number:.7g}" for number in numbers))

    return record


@pytest.fixture
def ipopt():
    """The real executable, which Pyomo then also finds."""
    from pyomo.common import Executable

    Executable("ipopt").set_path(str(path := program("ipopt")))
    yield path
    Executable("ipopt").set_path(None)


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """The command line, run in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return Finished(int(stop.value.code), *capsys.readouterr())

    return run
