"""This module forecasts the NLP's size, and the memory and time to solve it, from the settings."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

from ...discretization.capacity import require_capacity
from ...discretization.fit import Fit
from ...discretization.observing.misfit import measurement_misfit
from ...discretization.setup import Setup

# Fitted to runs on two cores. They hold for blocks of 9: one line, 3 modes and 3 points in time.
_BYTES_AT_REST, _SECONDS_AT_REST = 2.5e8, 2.5
_BYTES_PER_PATTERN_ROW, _SECONDS_PER_PATTERN_ROW = 25_000, 4e-4
_BYTES_PER_VARIABLE, _SECONDS_PER_VARIABLE = 2800, 3.5e-5
_SECONDS_FOR_A_START = 1.5  # of a fit to measurements
_SECONDS_PER_TIME_ELEMENT = 0.02
_SAMPLED_SHARE = 0.33  # of the time, where a few bundles find the start and the errors
_SHOCK_BYTES, _SHOCK_SECONDS = 1.5, 3  # factors: more terms, and more Newton steps
_BYTES_PER_EXPORTED_VARIABLE = 2100
_BYTES_PER_PYOMO_STATE = 7000

_MUMPS_BYTES_PER_FRONT = 100
_MUMPS_SECONDS_PER_FRONT_SQUARED = 5e-8
_SECONDS_PER_OPERATION = 1e-9


@dataclass(frozen=True)
class Forecast:
    """A forecast holds the size of an NLP, and its rough needs in bytes and seconds."""

    time_elements: int
    variables: int  # that IPOPT sees: no derivative variables, no fixed parameters
    degrees_of_freedom: int
    memory_bytes: float  # for the solve with the embedded IPOPT, by elimination
    seconds: float
    mumps_bytes: float  # for the same with MUMPS
    mumps_seconds: float
    export_bytes: float  # for an .nl file
    whole_model_bytes: float  # for `build_model` and a .gms file

    @classmethod
    def of(cls, fit: Fit, time_elements: Sequence[int]) -> "Forecast":
        """Return the forecast for these numbers of time elements, one for each experiment."""
        parts = [astuple(cls._of(*pair)) for pair in zip(fit.setups, time_elements, strict=True)]
        free = int(fit.parameters.free.sum())
        at_rest = (0, free, free, *(_BYTES_AT_REST, _SECONDS_AT_REST) * 2, *(_BYTES_AT_REST,) * 2)
        totals = [
            sum(each) - (len(parts) - 1) * once for *each, once in zip(*parts, at_rest, strict=True)
        ]
        return cls(max(time_elements), *totals[1:])

    @classmethod
    def _of(cls, setup: Setup, time_elements: int) -> "Forecast":
        mesh, bundles, points = setup.mesh, setup.bundles, setup.mesh.settings.collocation_points
        in_cell = bundles.lines * mesh.modes * len(setup.terms.fields)
        states = in_cell * mesh.cells * (time_elements * points + 1)
        misfit = measurement_misfit(setup)
        samples = len(misfit.readings) * bundles.lines if misfit else 0
        samples += len(misfit.t) * bundles.nodes if misfit and setup.terms.cumulative else 0
        shared = len(misfit.t) + len(misfit.spread_points) if misfit else 0
        shared += len(misfit.data.correction.centre) if misfit and misfit.data.correction else 0
        inputs = bundles.nodes * len(setup.law.formulas) + len(setup.experiment.unknowns)
        own = states + inputs + samples
        free = int(setup.parameters.free.sum())
        variables = len(bundles) * own + shared + free

        # The band of a time element is as wide as the unknowns of one cell.
        block = in_cell * points
        rows = pattern_rows(setup) + samples + shared
        at_rest = _BYTES_AT_REST + rows * _BYTES_PER_PATTERN_ROW
        density = (0.25 + 0.75 * block / 9) * (_SHOCK_BYTES if setup.mesh.captures_shocks else 1)
        memory = at_rest + variables * (_BYTES_PER_VARIABLE * density + 24 * free)
        work = (0.6 + 0.4 * (block / 9) ** 1.3) * (1 + free / 25)
        work *= _SAMPLED_SHARE if misfit is None and len(bundles) >= 16 else 1
        work *= _SHOCK_SECONDS if setup.mesh.captures_shocks else 1
        seconds = (
            _SECONDS_AT_REST
            + _SECONDS_FOR_A_START * (misfit is not None)
            + rows * _SECONDS_PER_PATTERN_ROW
            + time_elements * _SECONDS_PER_TIME_ELEMENT
            + variables * _SECONDS_PER_VARIABLE * work
        )

        # A bundle is a grid of cells × time elements. Nested dissection of a grid fills in with
        # the logarithm of its shorter side, and measurements join the separators in one front.
        side = min(time_elements, mesh.cells)
        separators = 2 * len(bundles) * block * side
        front = min(shared, separators)
        fill = variables * _MUMPS_BYTES_PER_FRONT * block * (1 + math.log2(side)) + 32.0 * front**2
        factoring = variables * _MUMPS_SECONDS_PER_FRONT_SQUARED * block**2 * side
        return cls(
            time_elements,
            variables,
            free,
            memory,
            seconds,
            memory + fill,
            seconds + factoring + _SECONDS_PER_OPERATION * front**2 * separators,
            at_rest + variables * _BYTES_PER_EXPORTED_VARIABLE * density,
            _BYTES_AT_REST + len(bundles) * own * _BYTES_PER_PYOMO_STATE * bundles.nodes,
        )

    def require_solvable(self) -> None:
        what = f"the all-at-once solve of {self.variables:.3g} variables"
        remedy = "Use --method reduced, or fewer cells, random elements or time elements."
        require_capacity(what, self.memory_bytes, self.seconds, remedy)

    def require_room_for_mumps(self) -> None:
        what = f"MUMPS on {self.variables:.3g} variables"
        remedy = "Use fewer cells, random elements or time elements, or --method reduced."
        require_capacity(what, self.mumps_bytes, self.mumps_seconds, remedy)

    def require_buildable(self) -> None:
        what = f"the whole Pyomo model of {self.variables:.3g} variables"
        remedy = "Use fewer cells, random elements or time elements, or --method reduced."
        require_capacity(what, self.whole_model_bytes, 0, remedy)


def pattern_rows(setup: Setup) -> float:
    """Count the equations of one bundle on one time element. Long, coupled ones count more."""
    mesh, bundles = setup.mesh, setup.bundles
    rows = bundles.lines * mesh.modes * mesh.cells * setup.mesh.settings.collocation_points
    return (
        rows * len(setup.terms.fields) * (1 + bundles.coupled * bundles.lines * bundles.nodes / 3)
    )
