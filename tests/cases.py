"""Small problems with known solutions. They share few fluxes and degrees, and so few kernels."""

import sys
from pathlib import Path

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.backends.profiles import find_solver
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.problem.statement import Statement

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "dsg_pyomo"]
METHODS = ["all-at-once", "reduced"]
ALL_METHODS = [*METHODS, "finite-volume"]

SMALL = {
    "discretization.cells": 12,
    "discretization.random_elements": 2,
    "discretization.random_degree": 2,
}
SMALL_FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs {name}, which is not part of the repository")
    return SHARED / name


def program(name):
    """Return the path of a solver's executable, or skip the test."""
    try:
        return find_solver(name).executable
    except dsg.InputError:
        pytest.skip(f"needs the program {name}; docs/solvers.md tells how to get it")


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def small(model, overrides=None):
    return dsg.load(model, SMALL | (overrides or {}))


def setup_of(problem):
    return Fit.of(problem).setups[0]


def experiment_of(problem):
    """With its data read."""
    return Statement(problem).for_fit()[0]


def sine_moments(t, x, left, right):
    """Of sin 2π(x − ξt), with ξ uniform on [left, right]."""
    phase, width = 2 * np.pi * (x - (left + right) / 2 * t), (right - left) * t
    mean = np.sin(phase) * np.sinc(width)
    return mean, np.sqrt(np.maximum((1 - np.cos(2 * phase) * np.sinc(2 * width)) / 2 - mean**2, 0))


def measured_sine(overrides=None, noise=0.0, seed=0, stated=False):
    """Exact means and spreads for ξ uniform on [0.5, 1.5], between grid points in x and t."""
    t, x = (each.ravel() for each in np.meshgrid([0.07, 0.13, 0.2], np.linspace(0.03, 0.93, 8)))
    errors = noise * np.random.default_rng(seed).standard_normal((2, len(t)))
    mean, std = sine_moments(t, x, 0.5, 1.5) + errors
    observations = {"t": t, "x": x, "mean": mean, "std": np.abs(std)}
    return dsg.Problem(
        equation={"flux": "xi * u", "initial": "sin(2*pi*x)", "domain": [0, 1], "end_time": 0.2},
        uncertainty={"prior": {"left": 0.3, "right": 1.7}},
        observations=observations | ({"mean_error": noise, "std_error": noise} if stated else {}),
        discretization={"cells": 16, "degree": 2, "random_elements": 1, "random_degree": 3},
    ).with_overrides(overrides or {})


def everywhere(overrides=None):
    """ξ and an unknown in the flux, the initial data and the inflow, with a Burgers-like flux."""
    return dsg.Problem(
        equation={
            "flux": "(1 + k * xi) * u + u^2 / 4",
            "initial": "k + xi * exp(-4 * x) / 2",
            "domain": [0, 1],
            "end_time": 0.2,
            "boundary": {"left": "k + xi * cos(5 * t) / 2", "right": "outflow"},
        },
        unknowns={"k": {"prior": 0.25}},
        uncertainty={"prior": {"left": 0.2, "right": 1.1}, "prior_weight": 1e-3},
        observations={"truth": {"left": 0.3, "right": 1.0, "k": 0.3}},
        discretization={
            "cells": 8,
            "degree": 2,
            "random_elements": 2,
            "random_degree": 1,
            "limiter": "none",
        },
    ).with_overrides(overrides or {})


def all_terms(overrides=None):
    """Two random variables and three unknowns, in every place where a parameter can stand."""
    t, x = [0.05, 0.11, 0.2, 0.3, 0.3, 0.26, 0.17, 0.22], [0.1, 0.3, 0.5, 0.2, 0.8, 1, 0.65, 0.05]
    return dsg.Problem(
        equation={
            "flux": "v * (1 + x * t) * u + u^2 / 4",
            "diffusion": "D * (1 + a * x + t)",
            "source": "a * x - k * u^2",
            "initial": "where(x < a / 2, 1, 0.5)",
            "domain": [0, 1],
            "end_time": 0.3,
            "boundary": {"left": {"flux": "v * where(t < t0, 1.5, 1)"}, "right": "k + a * t"},
        },
        unknowns={"D": {"prior": 0.02}, "k": {"prior": 0.5}, "t0": {"prior": 0.13}},
        random={
            "v": {"distribution": "lognormal", "prior": {"mu": 0, "sigma": 0.2}},
            "a": {"distribution": "normal", "prior": {"mean": 0.9, "std": 0.1}},
        },
        uncertainty={"correlation": {"between": ["v", "a"], "prior": 0.3}, "prior_weight": 0.1},
        observations={
            "t": t,
            "x": x,
            "mean": [1.2, 1.1, 0.9, 1.1, 0.8, 0.9, 0.7, 1.0],
            "std": 0.2,
            "quantity": "v * u + k * x * u^2 / 5",
            "weighted_by": "a + D * u + t",
        },
        discretization={
            "cells": 5,
            "degree": 1,
            "random_elements": [2, 1],
            "random_degree": 1,
            "limiter": "smooth",
        },
    ).with_overrides(overrides or {})


def tubes(observations, uncertainty=None, **sections):
    """Stream tubes of length one, into which u = 1 flows. No mesh is stated."""
    inlet = {"left": "1", "right": "outflow"}
    return dsg.Problem(
        equation={
            "flux": "xi * u",
            "initial": 0,
            "domain": [0, 1],
            "end_time": 2,
            "boundary": inlet,
        },
        uncertainty=uncertainty
        or {"distribution": "lognormal", "prior": {"mu": 0.2, "sigma": 0.4}},
        observations={"x": 1} | observations,
        **sections,
    )


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def values(named):
    return np.array(list(named.values()))


def matches(result, estimate, errors):
    """Require a reference's estimate within half a standard error, and its errors within 25%."""
    assert np.all(np.abs(values(result.estimate) - estimate) < 0.5 * np.array(errors))
    assert values(result.standard_error) == pytest.approx(errors, rel=0.25)


def one_digit(figure):
    """Round an error as the manual quotes it."""
    return float(f"{figure:.0e}")


def rates(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])
