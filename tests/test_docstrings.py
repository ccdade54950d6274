"""Every public name is documented in full, and its example prints what it shows."""

import ast
import doctest
import inspect
import os
import sysconfig

import pytest

import dsg_pyomo as dsg
from tests.cases import ROOT


@pytest.mark.parametrize("name", dsg.__all__)
def test_arguments_errors_and_an_example_are_documented(name):
    public = getattr(dsg, name)
    text = inspect.getdoc(public)
    assert ">>>" in text
    assert f"::: dsg_pyomo.{name}\n" in (ROOT / "docs" / "api.md").read_text("utf-8")
    if inspect.isfunction(public):
        assert all(f"    {each}: " in text for each in inspect.signature(public).parameters)
        assert "Raises:" in text


@pytest.mark.slow
@pytest.mark.parametrize("name", dsg.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    text = inspect.getdoc(getattr(dsg, name))
    example = doctest.DocTestParser().get_doctest(text, {"dsg": dsg}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_every_module_and_class_says_what_it_is():
    for path in (ROOT / "dsg_pyomo").rglob("*.py"):
        module = ast.parse(path.read_text("utf-8"))
        classes = [each for each in module.body if isinstance(each, ast.ClassDef)]
        for each in [module, *(each for each in classes if not each.name.startswith("_"))]:
            assert ast.get_docstring(each), (path.name, getattr(each, "name", ""))
