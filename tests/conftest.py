import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from dsg_pyomo.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Kernels are shared by the test processes, and stay out of the user's cache."""
    os.environ["DSG_PYOMO_CACHE"] = str(config.rootpath / ".pytest_cache" / "dsg-pyomo")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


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
