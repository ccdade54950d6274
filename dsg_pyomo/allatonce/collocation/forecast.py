"""The size of the NLP, and the memory and time to solve it, from the settings alone."""

import math
from dataclasses import dataclass

from ...discretization.capacity import require_capacity
from ...discretization.misfit import measurement_misfit
from ...discretization.system import System

# Fitted to runs of the bundled models with the embedded IPOPT; good to a factor of about two.
_BYTES_AT_REST = 2.5e8
_BYTES_PER_VARIABLE = 2000
_BYTES_PER_VARIABLE_AND_FRONT = 100
_BYTES_PER_PYOMO_STATE = 7000
_SECONDS_PER_VARIABLE = 2e-5
_SECONDS_PER_VARIABLE_AND_FRONT_SQUARED = 5e-8
_SECONDS_PER_OPERATION = 1e-9


@dataclass(frozen=True)
class Forecast:
    time_elements: int
    variables: int  # that IPOPT sees: no derivative variables, no fixed parameters
    degrees_of_freedom: int
    memory_bytes: float  # for the solve with the embedded IPOPT
    whole_model_bytes: float  # for `build_model` and an export
    seconds: float

    @classmethod
    def of(cls, system: System, time_elements: int) -> "Forecast":
        mesh, bundles, points = system.mesh, system.bundles, system.settings.collocation_points
        states = bundles.lines * mesh.modes * mesh.cells * (time_elements * points + 1)
        misfit = measurement_misfit(system)
        samples = len(misfit.t) if misfit else 0
        shared = samples + (len(misfit.spread_points) if misfit else 0)
        own = states + bundles.nodes + len(system.problem.unknowns) + samples * bundles.lines
        free = int(system.parameters.free.sum())
        variables = len(bundles) * own + shared + free

        # A bundle is a grid of cells × time elements. Nested dissection of a grid fills in with
        # the logarithm of its shorter side, and measurements join the separators in one front.
        block, side = bundles.lines * mesh.modes * points, min(time_elements, mesh.cells)
        fill = _BYTES_PER_VARIABLE + _BYTES_PER_VARIABLE_AND_FRONT * block * (1 + math.log2(side))
        work = _SECONDS_PER_VARIABLE + _SECONDS_PER_VARIABLE_AND_FRONT_SQUARED * block**2 * side
        separators = 2 * len(bundles) * block * side
        front = min(shared, separators)
        return cls(
            time_elements,
            variables,
            free,
            _BYTES_AT_REST + variables * fill + states * _BYTES_PER_PYOMO_STATE + 32.0 * front**2,
            _BYTES_AT_REST + len(bundles) * own * _BYTES_PER_PYOMO_STATE * bundles.nodes,
            variables * work + _SECONDS_PER_OPERATION * front**2 * separators,
        )

    def require_solvable(self) -> None:
        what = f"the all-at-once solve of {self.variables:.3g} variables"
        remedy = "Use --method reduced, or fewer cells, random elements or time elements."
        require_capacity(what, self.memory_bytes, self.seconds, remedy)

    def require_buildable(self) -> None:
        what = f"the whole Pyomo model of {self.variables:.3g} variables"
        remedy = "Use fewer cells, random elements or time elements, or --method reduced."
        require_capacity(what, self.whole_model_bytes, 0, remedy)
