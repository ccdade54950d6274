"""The kernels' own exp, log and powers, against exact decimals and the C library."""

from decimal import Context, Decimal
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.reduced.compiled import codegen, compiler
from dsg_pyomo.support.jit import backend, elementary
from dsg_pyomo.support.jit.elementary import exp, log, log_of_size, power
from dsg_pyomo.support.jit.loops import interleaved
from dsg_pyomo.support.jit.routine import Routine, text_of
from tests.cases import everywhere, small

EXACT = Context(prec=40)
COSTLY = "(1 + k * xi) * (1 + u)^(0.7 + k) + x * exp(-u) / 4 + log(2 + u) / (2 + u)^1.5"


def _all_three(x, y, out):
    for k in interleaved(len(x)):
        logarithm = log_of_size(x[k])
        out[0, k], out[1, k] = exp(x[k]), log(x[k], logarithm)
        out[2, k] = power(x[k], y[k], logarithm)


_ROUTINE = Routine(lambda: _all_three, lambda: text_of(map(Path, (__file__, elementary.__file__))))


def computed(x, y):
    out = np.empty((3, len(x)))
    _ROUTINE(np.array(x), np.array(y), out)
    return out


def units_in_the_last_place(found, exact):
    pairs = zip(found.tolist(), exact, strict=True)
    return max(abs(Decimal(a) - b) / Decimal(np.spacing(abs(float(b)))) for a, b in pairs)


def test_exp_is_within_one_unit():
    random = np.random.default_rng(0)
    x = np.hstack([random.uniform(-745, 709.7, 1000), random.uniform(-2, 2, 1000)])
    assert units_in_the_last_place(computed(x, x)[0], [Decimal(a).exp(EXACT) for a in x]) < 1


def test_log_is_within_one_unit():
    random = np.random.default_rng(1)
    near_one = 1 + random.uniform(-0.5, 1, 1000) * 10 ** random.uniform(-12, 0, 1000)
    x = np.hstack([10 ** random.uniform(-323, 308, 500), random.uniform(0.5, 2, 500), near_one])
    assert units_in_the_last_place(computed(x, x)[1], [Decimal(a).ln(EXACT) for a in x]) < 1


@pytest.mark.parametrize(("decades", "largest"), [(300, 1), (15, 20), (0.3, 20)])
def test_a_power_is_within_a_unit_and_a_half(decades, largest):
    random = np.random.default_rng(2)
    x, y = 10 ** random.uniform(-decades, decades, 700), random.uniform(-largest, largest, 700)
    exact = [EXACT.power(Decimal(a), Decimal(b)) for a, b in zip(x, y, strict=True)]
    assert units_in_the_last_place(computed(x, y)[2], exact) < 1.5


def test_special_values_are_those_of_the_c_library():
    sizes = [0.0, 5e-324, 1e-310, 0.5, 0.7, 1.0, 2.0, 3.0, 709.0, 710.0, 746.0, 1e300, np.inf]
    x, y = np.array(list(product([np.nan, *sizes, *np.negative(sizes)], repeat=2))).T
    with np.errstate(all="ignore"):
        expected = np.exp(x), np.log(x), np.power(x, y)
    np.testing.assert_allclose(computed(x, y), expected, rtol=1e-14)


@pytest.mark.parametrize("cells", [1, 8, 37])
@pytest.mark.slow
def test_the_paths_agree_on_a_costly_flux(cells):
    """The other path takes its functions from CasADi, and has no table."""
    problem = everywhere({"equation.flux": COSTLY, "discretization.cells": cells})
    cost, point = dsg.ReducedCost(problem), [0.25, 1.15, 0.27]
    assert dsg.taylor_test(cost, point).order == pytest.approx(2, abs=0.05)
    if cells == 8:
        first, second = (dsg.identify(problem, method) for method in ("all-at-once", "reduced"))
        assert first.estimate == pytest.approx(second.estimate, abs=2e-4)


@pytest.mark.parametrize("exponent", [0.5, -0.5, 7.5, -2, -8.5, 9, 0.7, 0])
def test_each_way_to_write_out_a_power(exponent):
    body = codegen._Body()
    result = body.power("u", float(exponent))
    names = {"u": 1.3, "math": np, "log_of_size": abs, "power": lambda x, y, _: x**y}
    for expression, name in body.variables.items():
        names[name] = eval(expression, names)
    assert names[result] == pytest.approx(1.3**exponent, rel=1e-15)


def test_a_real_power_runs_in_vectors_and_simulating_compiles_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("DSG_PYOMO_CACHE", str(tmp_path))
    compiler.kernel.cache_clear()
    compiled, emit = [], backend.machine_code

    def record(module):
        """Keep only names: in a cycle of garbage, LLVM's context may be freed before the module."""
        compiled.append([each.name for each in module.functions])
        return emit(module)

    monkeypatch.setattr(backend, "machine_code", record)
    for exponent in (0.7, 0.8):
        dsg.simulate(small("advection-sine", {"equation.flux": f"xi * (3 + u)^{exponent}"}))
    (functions,) = compiled
    assert any(name.startswith("llvm.fma.v") for name in functions)
    assert not any(word in name for name in functions for word in ("pow", "log", "llvm.exp."))
