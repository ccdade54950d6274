"""This module pairs an experiment with a mesh, as a forward solve or a Pyomo block needs it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..formulas.powers import rounding_of
from ..formulas.smoothing import WIDTHS
from ..problem.data.measurements import Measurements
from ..problem.equation.signals import breakpoints
from ..problem.equation.terms import Terms
from ..problem.experiment import Experiment
from ..problem.theta.joint_law import TILT, JointLaw
from ..problem.theta.parameters import Parameters, power_of_ten
from ..support.arrays import Array, Indices, Mask
from .bounds.ranges import Ranges
from .initial_state import InitialState
from .mesh.elements import Bundles
from .mesh.mesh import Mesh
from .meshing import (
    by_bundle,
    jump_width,
    make_mesh,
    ranges_at,
    rounded_share,
    tuned_theta,
    typical_speed,
)


@dataclass(frozen=True, eq=False)
class Setup:
    """A setup holds the parameters, one experiment and its mesh, and derives the rest from them."""

    parameters: Parameters
    experiment: Experiment
    mesh: Mesh

    @property
    def law(self) -> JointLaw:
        return self.parameters.law

    @property
    def terms(self) -> Terms:
        return self.experiment.terms

    @property
    def measurements(self) -> Measurements | None:
        return self.experiment.measurements

    @property
    def end_time(self) -> float:
        return self.experiment.end_time

    @property
    def bundles(self) -> Bundles:
        return self.mesh.random.bundles

    @cached_property
    def moved(self) -> tuple[str, ...]:
        """The symbols that a free parameter changes."""
        return self.experiment.moved(self.parameters)

    @cached_property
    def driving(self) -> tuple[str, ...]:
        """The moved symbols on which the states depend, and not only the sensor."""
        names = self.terms.without_sensor().names
        return tuple(name for name in self.moved if name in names)

    def states_key(self, theta: Array) -> bytes:
        """Return a key that is equal for two θ that differ only in what the states ignore."""
        return theta[self._of_states].tobytes()

    @cached_property
    def _of_states(self) -> Mask:
        symbols, formulas = self.terms.without_sensor().names, self.law.formulas
        names = [self.experiment.unknowns.get(name) for name in symbols]
        names += [each for name in symbols & formulas.keys() for each in formulas[name].names]
        return np.array([name in names for name in self.parameters.names], bool)

    def probabilities(self, theta: Array) -> Array:
        """Return the probability of each line."""
        if not self.law.is_tilted:
            return self.mesh.random.probabilities
        factors = self.bundles.project(np.exp(self.symbols(theta)[TILT])).ravel()
        return self.mesh.random.probabilities * factors / (self.mesh.random.probabilities @ factors)

    @cached_property
    def constants(self) -> dict[str, float]:
        """The symbols that are the same on every line and for every θ."""
        width = jump_width(self.experiment, self.mesh.settings)
        share = rounded_share(self.mesh.settings)
        ranges = {**self.mesh.ranges, "u": self.mesh.state_range}
        sizes = {rounding_of(name): share * (ranges[name] or 1.0) for name in self.terms.states}
        return self.experiment.stated.constants | {WIDTHS["x"]: width} | sizes

    @property
    def evolved(self) -> Indices:
        """Where the fields that have a time derivative lie among a bundle's states.

        The states are [field and line, mode, cell], with the fields in the order of `Terms.fields`.
        """
        lines, fields = self.bundles.lines, list(map(self.terms.fields.index, self.terms.starts))
        return np.add.outer(lines * np.array(fields), np.arange(lines)).ravel()

    def symbols(self, theta: Array) -> dict[str, Any]:
        """Return the value of each name in the formulas; a random variable is [bundle, node]."""
        return self.constants | self.experiment.symbols(self.parameters, theta, self.bundles.z)

    def symbol_slopes(self, theta: Array) -> dict[str, Array]:
        """Return the gradient of each moved symbol: [bundle, node, parameter]."""
        slopes, names = self.law.slopes(theta, self.bundles.z), np.array(self.parameters.names)
        slopes |= {key: 1.0 * (names == name) for key, name in self.experiment.unknowns.items()}
        shape = *self.bundles.shape, len(theta)
        return {name: np.broadcast_to(slopes[name], shape) for name in self.moved}

    def ranges(self, theta: Array) -> Ranges:
        return ranges_at(self.parameters, self.experiment, self.mesh.settings, theta, self.bundles)

    def outrunning(self, theta: Array) -> float:
        """Return the ratio of the wave speed at θ to the viscosity."""
        speeds = by_bundle(self.ranges(theta).rates, self.bundles).speed
        return typical_speed(speeds, self.bundles, self.mesh.tuned) / self.mesh.viscosity

    @cached_property
    def weight_scale(self) -> float:
        """The size of ``observations.weighted_by``."""
        weight = self.terms.observed["weighted_by"]
        theta = tuned_theta(self.parameters, self.mesh.settings)
        return power_of_ten(np.abs(self.ranges(theta).values(weight, "")).mean())

    @cached_property
    def initial_state(self) -> InitialState:
        variables = self.experiment.variables(self.parameters)
        return InitialState(self.terms, self.mesh, variables, self._typical_symbols)

    @cached_property
    def jump_times(self) -> Array:
        """The times at which data or coefficients jump; grids keep their order by a point there."""
        found = [
            breakpoints(signal, "t", (0.0, self.end_time), self._typical_symbols, kinks=False)
            for signal in (self.terms.ends | self.terms.in_cells).values()
        ]
        return np.unique(np.concatenate([[], *found]))

    @cached_property
    def _typical_symbols(self) -> dict[str, float]:
        symbols = self.symbols(self.parameters.start)
        typical = {name: float(np.median(each)) for name, each in symbols.items()}
        return typical | {WIDTHS["t"]: self.end_time / 1000}


def remeshed(setup: Setup, **settings: Any) -> Setup:
    """Return `setup` with these mesh settings changed. `viscosity=None` has it chosen anew."""
    old = setup.mesh
    changed = old.settings.model_copy(update=settings)
    mesh = make_mesh(setup.parameters, setup.experiment, changed, old.covers)
    return replace(setup, mesh=replace(mesh, grading=old.grading))
