"""This module chooses the support of a smooth law, by first fitting a named law in its place."""

import logging
from typing import Any

import numpy as np

from ...discretization.fit import Fit
from ...laws.named import Uniform
from ...laws.smooth import Smooth
from ...problem.schema import Problem
from ...problem.sections import variables_of
from ...problem.theta.joint_law import JointLaw, Variable
from ...support.errors import InputError
from .local import LocalFit
from .reference import Reference
from .starts import best_start
from .weights import with_first_weights

_log = logging.getLogger(__name__)

# These were tuned on seeded laws with a small hump far from their bulk.
# An end is widened if this outer share of the support holds this probability.
_EDGE, _PILED_UP = 0.05, 2e-3
_WIDENING, _ROUNDS = 0.4, 3  # by this share of the support, at most this many times
_SUPPLE = 1e-3  # the smoothness of those trials
_FINER = 2  # their resolution, over that on which a search begins


def with_supports(problem: Problem) -> Problem:
    """Return the problem with a support for each smooth law that has none, and a start in it."""
    sections, law = variables_of(problem), JointLaw(problem)
    lacking = [
        e for e in law.variables if isinstance(e.law, Smooth) and not sections[e.name].support
    ]
    if not lacking:
        return problem
    _log.info("Fitting a named law, to find where the smooth one lies")
    fit = with_first_weights(Fit.of(problem.with_overrides(_named_instead(problem, law, lacking))))
    if (
        named := best_start(fit, _coarse(fit), fit.parameters.start, scan=True)
    ) is None:  # the support that suits the prior then stays
        return problem

    parameters, overrides = named.local.fit.parameters, dict[str, Any]()
    start = parameters.named(parameters.in_order(named.local.theta)[0])
    for each in parameters.law.variables:
        if each.name in (other.name for other in lacking):
            mean, std = each.law.moments(np.array([start.pop(name) for name in each.parameters]))
            support = Smooth.support_around(mean, std, each.law.is_geometric)
            ends = dict(zip(("left", "right"), Uniform().from_moments(mean, std), strict=True))
            start |= {each.prefix + name: float(value) for name, value in ends.items()}
            overrides[f"{law.section(each)}.support"] = _rounded(*support)
    first = problem.with_overrides(overrides | {"uncertainty.start": start})
    return _widened(first, [each.name for each in lacking])


def _named_instead(problem: Problem, law: JointLaw, variables: list[Variable]) -> dict[str, Any]:
    stated, overrides = problem.uncertainty, dict[str, Any]()
    start = law.spelled_out(stated.start)
    for each in variables:
        assert isinstance(each.law, Smooth)
        if {*each.parameters} & {*stated.fixed, *stated.bounds}:
            raise InputError(
                f"a spline's coefficient can be fixed or bounded only on a known support. "
                f"State {law.section(each)}.support."
            )
        values = np.array([start.pop(name, law.prior[name]) for name in each.parameters])
        named = each.law.named
        prior = named.from_moments(*each.law.moments(values)).tolist()
        overrides[f"{law.section(each)}.distribution"] = type(named).__name__.lower()
        overrides[f"{law.section(each)}.prior"] = dict(zip(named.parameters, prior, strict=True))
    return overrides | {"uncertainty.start": start, "uncertainty.prior_weight": 0}


def _widened(problem: Problem, names: list[str]) -> Problem:
    """Return the problem with supports widened while probability piles up and the fit improves."""
    if (local := _fitted(problem)) is None:
        return problem
    for _ in range(_ROUNDS):
        law, overrides = local.fit.parameters.law, {}
        for each in law.variables:
            if each.name in names and isinstance(each.law, Smooth):
                masses = each.law.tabulation(local.theta[each.place]).masses
                edge = round(_EDGE * len(masses))
                piled = np.array([masses[:edge].sum(), masses[-edge:].sum()]) > _PILED_UP
                if piled.any():
                    ends = each.law.at(np.array([0, 1]) + _WIDENING * np.array([-1, 1]) * piled)
                    overrides[f"{law.section(each)}.support"] = _rounded(*ends)
        wider = _fitted(problem.with_overrides(overrides)) if overrides else None
        if not (wider and wider.beats(local)):
            break
        problem, local = problem.with_overrides(overrides), wider
    return problem


def _fitted(problem: Problem) -> LocalFit | None:
    try:
        fit = Fit.of(problem.with_overrides({"uncertainty.smoothness": _SUPPLE}))
    except InputError:  # the equation makes no sense on that support
        return None
    start = best_start(with_first_weights(fit), _coarse(fit), fit.parameters.start, scan=False)
    return start and start.local


def _coarse(fit: Fit) -> Reference:
    return Reference.coarsest(fit, fit.parameters.start, _FINER)


def _rounded(low: float, high: float) -> list[float]:
    """Return the ends, with no more digits than their distance and their own sizes warrant."""
    digits = 3 + max(int(np.log10(max(abs(low), abs(high)) / (high - low))), 0)
    return [float(f"{end:.{digits}g}") for end in (low, high)]
