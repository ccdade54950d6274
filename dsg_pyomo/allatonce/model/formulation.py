"""The Pyomo DAE model. It is the only statement of the all-at-once problem.

    model.t                time, as the element index
    model.theta[name]      the parameters
    model.bundle[b]        one line, or the coupled lines of one random element
        .xi, .unknown      its own copies of what depends on θ, which keeps θ's columns sparse
        .u, .dudt          [t, line, cell, mode]
    model.cost             see objective.py

Bundles differ only in the values of their mutable Params, so one can stand for all. So do time
elements, as long as everything that depends on time comes from the clock.
"""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ...arrays import Array
from ...discretization.elements import Bundles
from ...discretization.misfit import MomentMisfit
from ...discretization.system import System
from .algebra import as_expression, linear
from .clock import Clock
from .objective import add_cost

# Each variable with the constraint that defines it, in the order in which they can be solved,
# before and after the states. They are the bundle's or the model's, and may be missing.
BEFORE_STATES = {"xi": "law", "unknown": "link"}
AFTER_STATES = {
    "sample": "sampling",
    "mean": "mean_definition",
    "variance": "variance_definition",
}


def bundle_numbers(bundles: Bundles, target: Array | None = None) -> dict[str, Array]:
    """The values of each bundle's Params, by name: [bundle, index...]."""
    numbers = {"z": bundles.z, "weight": bundles.weights}
    if bundles.coupled:
        numbers |= {"to_nodes": bundles.to_nodes, "to_lines": bundles.to_lines}
    if target is not None:
        numbers["data"] = target.transpose(0, 1, 3, 2)
    return numbers


class Formulation:
    """Builds the model for the bundles whose Params are `numbers`."""

    def __init__(
        self,
        system: System,
        clock: Clock,
        misfit: MomentMisfit | None,
        numbers: Mapping[str, Array],
    ) -> None:
        self.system, self.clock, self.numbers = system, clock, numbers
        self.statement = system.statement
        self.model = model = pyo.ConcreteModel(name="dsg_pyomo")

        model.t = ContinuousSet(initialize=range(clock.elements + 1))
        model.lines = pyo.Set(initialize=range(system.bundles.lines))
        model.nodes = pyo.Set(initialize=range(system.bundles.nodes))
        model.cells = pyo.Set(initialize=range(system.mesh.cells))
        model.modes = pyo.Set(initialize=range(system.mesh.modes))
        self._add_parameters()
        model.bundle = pyo.Block(range(len(numbers["z"])), rule=self._declare)
        pyo.TransformationFactory("dae.collocation").apply_to(
            model, nfe=clock.elements, ncp=clock.collocation_points, scheme="LAGRANGE-RADAU"
        )
        # Adding the equations now builds each of them once, and none at the start of time.
        clock.attach(model)
        for bundle in model.bundle.values():
            for index in model.lines * model.cells * model.modes:
                del bundle.dudt[0, index]  # collocation leaves these dangling
            self._add_initial_condition(bundle)
            self._add_conservation_law(bundle)
        add_cost(model, system, clock, misfit)

    def _add_parameters(self) -> None:
        model, parameters = self.model, self.system.parameters
        model.theta = pyo.Var(parameters.names, initialize=parameters.named(parameters.start))
        for k, name in enumerate(parameters.names):
            model.theta[name].bounds = float(parameters.lower[k]), float(parameters.upper[k])
            model.theta[name].fixed = not parameters.free[k]

    def _declare(self, bundle: Any, b: int) -> None:
        model, theta = self.model, self.model.theta
        for name, table in self.numbers.items():
            values = dict(zip(np.ndindex(table[b].shape), table[b].ravel().tolist(), strict=True))
            ranges = map(range, table[b].shape)
            bundle.add_component(name, pyo.Param(*ranges, initialize=values, mutable=True))

        law, unknowns = self.statement.law.formula, list(self.system.problem.unknowns)
        bundle.xi = pyo.Var(model.nodes)
        bundle.law = pyo.Constraint(
            model.nodes,
            rule=lambda _, n: bundle.xi[n] == as_expression(law, {**theta, "z": bundle.z[n]}),
        )
        bundle.unknown = pyo.Var(unknowns)
        bundle.link = pyo.Constraint(unknowns, rule=lambda _, n: bundle.unknown[n] == theta[n])
        bundle.u = pyo.Var(model.t, model.lines, model.cells, model.modes)
        bundle.dudt = DerivativeVar(bundle.u, wrt=model.t)

    def _symbols(self, bundle: Any) -> list[dict[str, Any]]:
        """What the names in a formula stand for, at each node."""
        shared = {**self.system.problem.constants, **bundle.unknown}
        return [shared | {"xi": xi} for xi in bundle.xi.values()]

    def _project(self, bundle: Any, line: int, at_nodes: list[Any]) -> Any:
        if not self.system.bundles.coupled:
            return at_nodes[0]
        return sum(bundle.to_lines[line, node] * value for node, value in enumerate(at_nodes))

    def _add_initial_condition(self, bundle: Any) -> None:
        """u(0) = the projection of the initial data."""
        model, system, initial = self.model, self.system, self.statement.initial
        projection, symbols = system.projection, self._symbols(bundle)
        if initial.names <= {"x", *system.problem.constants}:
            known = projection(initial({**system.problem.constants, "x": projection.x}))[0].tolist()
            bundle.initial = pyo.Constraint(
                model.lines, model.cells, model.modes,
                rule=lambda _, line, i, h: bundle.u[0, line, i, h] == known[h][i],
            )  # fmt: skip
            return

        bundle.initial = pyo.Constraint(model.lines, model.cells, model.modes)
        ends = np.searchsorted(projection.cells, np.arange(system.mesh.cells + 1))
        for i, pieces in enumerate(map(slice, ends, ends[1:])):
            points = projection.x[pieces].ravel()
            values = [[as_expression(initial, at | {"x": x}) for x in points] for at in symbols]
            for h in model.modes:
                weights = projection.weights[pieces, :, h].ravel().tolist()
                moments = [pyo.quicksum(map(operator.mul, weights, row)) for row in values]
                for line in model.lines:
                    projected = self._project(bundle, line, moments)
                    bundle.initial[line, i, h] = bundle.u[0, line, i, h] == projected

    def _add_conservation_law(self, bundle: Any) -> None:
        """u′ = M2(u) − M3(u) at each collocation point."""
        model, cell, cells = self.model, self.system.cell, self.system.mesh.cells
        faces = range(cells if self.statement.periodic else cells + 1)
        bundle.face_flux = pyo.Expression(model.t, model.nodes, faces, rule=pyo.Expression.Skip)
        bundle.conservation = pyo.Constraint(model.t, model.lines, model.cells, model.modes)
        symbols = self._symbols(bundle)
        stencil = np.vstack([cell.left, -cell.right, cell.stiffness]).T
        weights = (stencil / self.system.mesh.width).tolist()
        for t in self.clock.points[1:]:
            fluxes = [self._fluxes(bundle, t, node, at) for node, at in enumerate(symbols)]
            length = self.clock.length(t)
            for i in range(cells):
                for h, row in enumerate(weights):
                    rates = [
                        sum(w * f for w, f in zip(row, at[i], strict=True) if w) for at in fluxes
                    ]
                    for line in range(self.system.bundles.lines):
                        rate = length * self._project(bundle, line, rates)
                        bundle.conservation[t, line, i, h] = bundle.dudt[t, line, i, h] == rate

    def _fluxes(self, bundle: Any, t: float, node: int, symbols: dict[str, Any]) -> list[list[Any]]:
        """For each cell: the numerical flux at its two faces, then the flux at its Gauss points."""
        system, statement, express = self.system, self.statement, self.clock.express
        cell, cells, lines = system.cell, range(system.mesh.cells), range(system.bundles.lines)
        modes = [
            [[bundle.u[t, n, i, h] for h in range(system.mesh.modes)] for n in lines] for i in cells
        ]

        def values(basis: Array) -> list[Any]:
            row = basis.tolist()
            if not system.bundles.coupled:
                return [linear(row, at[0]) for at in modes]
            return [
                sum(bundle.to_nodes[node, n] * linear(row, at[n]) for n in lines) for at in modes
            ]

        def flux(u: Any) -> Any:
            return express(statement.flux, symbols | {"u": u}, t)

        left, right = values(cell.left), values(cell.right)
        if statement.periodic:
            traces = zip([right[-1], *right[:-1]], left, strict=True)
        else:
            outside = {"left": left[0], "right": right[-1]}  # an outflow end sees its own trace
            outside |= {side: express(g, symbols, t) for side, g in statement.exterior.items()}
            traces = zip([outside["left"], *right], [*left, outside["right"]], strict=True)
        faces = []
        for face, (minus, plus) in enumerate(traces):
            lax_friedrichs = 0.5 * (flux(minus) + flux(plus) - system.viscosity * (plus - minus))
            faces.append(bundle.face_flux.add((t, node, face), lax_friedrichs))
        inside = [[flux(u) for u in values(basis)] for basis in cell.values]
        return [[faces[i], faces[(i + 1) % len(faces)], *(f[i] for f in inside)] for i in cells]
