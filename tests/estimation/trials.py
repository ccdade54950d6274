"""Seeded trials of the statistics on a linearized step curve, which need no solve."""

from dataclasses import replace

import numpy as np
from scipy import special

from dsg_pyomo.discretization.linearization import Linearization
from dsg_pyomo.estimation.residuals.calibration import calibration
from dsg_pyomo.estimation.residuals.correlation import Sample, inflations
from dsg_pyomo.estimation.residuals.outliers import outliers, spikes
from dsg_pyomo.problem.statement import Statement
from tests.cases import tubes

MESH = {"cells": 12, "degree": 2, "random_elements": 24, "random_degree": 1}


def step(t, x, mu=0.0, sigma=0.3):
    """The outflow of stream tubes with lognormal speeds, and its slopes in mu and sigma."""
    z = (np.log(t / x) + mu) / sigma
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / sigma
    return special.ndtr(z), np.column_stack([density, -z * density])


def design(count, uneven=False, sensors=1, **keys):
    """Measurements at so many times, with the curve as their values."""
    gaps = np.random.default_rng(count).exponential(size=count) if uneven else np.ones(count)
    t = np.tile(0.1 + 1.9 * np.cumsum(gaps) / gaps.sum(), sensors)
    x = np.repeat(np.linspace(1, 0.5, sensors), count)
    problem = tubes({"t": t, "x": x, "mean": step(t, x)[0]} | keys)
    return Statement(problem).for_fit()[0].measurements


def noises(data, correlation, draws, random, white=0.0, shared=0.0):
    """[draw, measurement], with this correlation at the mean gap, and `shared` by the sensors."""
    times, places = np.unique(data.t), np.unique(data.x)
    gaps = np.abs(data.t[:, None] - data.t) / np.mean(np.diff(times))
    between = np.where(data.x[:, None] == data.x, 1, shared) if places[1:].size else 1
    covariance = (1 - white) * correlation**gaps * between + white * np.eye(len(gaps))
    return random.standard_normal((draws, len(gaps))) @ np.linalg.cholesky(covariance).T


def coverage(datasets, correlations, draws, seed=0, **kind):
    """The share of intervals that hold the truth, without and with widening; its median."""
    random = np.random.default_rng(seed)
    jacobians = [step(each.t, each.x)[1] for each in datasets]
    whole = np.vstack(jacobians)
    inverse, freedom = np.linalg.inv(whole.T @ whole), len(whole) - 2
    pairs = zip(datasets, correlations, strict=True)
    found = []
    for parts in zip(*(noises(*pair, draws, random, **kind) for pair in pairs), strict=True):
        noise = np.concatenate(parts)
        error = inverse @ whole.T @ noise
        variance = np.sum((noise - whole @ error) ** 2) / freedom
        plain = special.stdtrit(freedom, 0.975) * np.sqrt(variance * np.diag(inverse))
        if datasets[0].errors_are_stated:
            plain = special.ndtri(0.975) * np.sqrt(np.diag(inverse))
        triples = zip(datasets, jacobians, parts, strict=True)
        samples = [Sample.of(data, data.kept, *rest) for data, *rest in triples]
        roots = [
            inverse @ jacobian.T @ sample.basis @ inflation.root
            for jacobian, sample, inflation in zip(
                jacobians, samples, inflations(samples), strict=True
            )
        ]
        factor = np.sqrt(np.sum(np.hstack(roots) ** 2, axis=1) / np.diag(inverse))
        found.append([np.abs(error) < plain, np.abs(error) < plain * factor, factor])
    plain, widened, factors = np.transpose(found, (1, 0, 2))
    return plain.mean(), widened.mean(), np.median(factors)


def false_alarms(count, draws, correlation=0.0):
    """The share of clean records in which an outlier, a factor or an offset is found."""
    exact, alarms = design(count), []
    slopes = step(exact.t, exact.x)[1]
    for noise in 0.02 * noises(exact, correlation, draws, np.random.default_rng(0)):
        data = replace(exact, value=exact.value + noise)
        deviations = slopes @ np.linalg.lstsq(slopes, noise)[0] - noise
        linear = Linearization(None, np.zeros(2), deviations, slopes, data.weight)
        found = calibration(data, data.kept, linear, np.zeros((2, 2)))
        far = outliers(data, data.weight, linear, 0.0) | spikes(data)
        alarms.append(far.any() or bool(found and found.certain))
    return np.mean(alarms)
