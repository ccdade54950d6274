"""The Pyomo DAE model. It is the only statement of the all-at-once problem.

    model.t                time, as the element index
    model.theta[name]      the parameters
    model.bundle[b]        one line, or the coupled lines of one random element
        .xi, .unknown      its own copies of what depends on θ, which keeps θ's columns sparse
        .random            in place of .xi, for variables with other names
        .u, .dudt          [t, line, cell, mode]; see rates.py
    model.cost             see objective.py

With several experiments, each has a block ``model.experiment[name]`` for all but θ and the cost.

Bundles differ only in the values of their mutable Params, so one can stand for all. So do time
elements, as long as everything that depends on time comes from the clock.
"""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ...discretization.mesh.elements import Bundles
from ...discretization.misfit import MomentMisfit
from ...discretization.setup import Setup
from ...problem.parameters import Parameters
from ...support.arrays import Array
from .algebra import as_expression, linear
from .clock import Clock
from .nodes import at_node, node_symbols
from .objective import add_misfit
from .rates import Rates


def bundle_numbers(setup: Setup, bundles: Bundles, target: Array | None = None) -> dict[str, Array]:
    """The values of each bundle's Params, by name: [bundle, index...]."""
    numbers = {"weight": bundles.weights}
    if bundles.z.size:
        numbers["z"] = bundles.z
    if setup.measurements:
        numbers["probability"] = bundles.node_probabilities
    if setup.mesh.tuned:
        numbers["viscosity"] = setup.mesh.viscosities[bundles.index, None]
    if bundles.coupled:
        numbers |= {"to_nodes": bundles.to_nodes, "to_lines": bundles.to_lines}
    if target is not None:
        numbers["data"] = target.transpose(0, 1, 3, 2)
    return numbers


def new_model(parameters: Parameters, ordered: bool = True) -> Any:
    """A model that holds θ, and if `ordered` the constraints that keep a law's edges in order."""
    model = pyo.ConcreteModel(name="dsg_pyomo")
    model.theta = pyo.Var(parameters.names, initialize=parameters.named(parameters.start))
    for k, name in enumerate(parameters.names):
        model.theta[name].bounds = float(parameters.lower[k]), float(parameters.upper[k])
        model.theta[name].fixed = not parameters.free[k]
    pairs = {
        parameters.names[after]: parameters.names[before]
        for before, after in parameters.law.ordered
        if parameters.free[before] or parameters.free[after]
    }
    if pairs and ordered:
        model.order = pyo.Constraint(
            list(pairs), rule=lambda _, name: model.theta[name] - model.theta[pairs[name]] >= 0
        )
    return model


class Formulation:
    """Adds one experiment to a `block` of a model, for the bundles whose Params are `numbers`.

    Attributes:
        squares: the sum of its squared residuals, for the model's cost.
    """

    def __init__(
        self,
        block: Any,
        setup: Setup,
        clock: Clock,
        misfit: MomentMisfit | None,
        numbers: Mapping[str, Array],
    ) -> None:
        self.block, self.setup, self.clock, self.numbers = block, setup, clock, numbers
        block.t = ContinuousSet(initialize=range(clock.elements + 1))
        block.lines = pyo.Set(initialize=range(setup.bundles.lines))
        block.nodes = pyo.Set(initialize=range(setup.bundles.nodes))
        block.cells = pyo.Set(initialize=range(setup.mesh.cells))
        block.modes = pyo.Set(initialize=range(setup.mesh.modes))
        block.bundle = pyo.Block(range(len(numbers["weight"])), rule=self._declare)
        pyo.TransformationFactory("dae.collocation").apply_to(
            block, nfe=clock.elements, ncp=clock.collocation_points, scheme="LAGRANGE-RADAU"
        )
        # Adding the equations now builds each of them once, and none at the start of time.
        clock.attach(block)
        for bundle in block.bundle.values():
            for index in block.lines * block.cells * block.modes:
                del bundle.dudt[0, index]  # collocation leaves these dangling
            self._add_initial_condition(bundle)
            self._add_conservation_law(bundle)
        self.squares = add_misfit(block, setup, clock, misfit)

    def _declare(self, bundle: Any, b: int) -> None:
        block, theta = self.block, self.block.model().theta
        for name, table in self.numbers.items():
            values = dict(zip(np.ndindex(table[b].shape), table[b].ravel().tolist(), strict=True))
            ranges = map(range, table[b].shape)
            bundle.add_component(name, pyo.Param(*ranges, initialize=values, mutable=True))

        law, unknowns = self.setup.law, self.setup.experiment.unknowns

        def definition(name: str, node: int) -> Any:
            z = {feature: bundle.z[node, k] for k, feature in enumerate(law.all_features)}
            return as_expression(law.formulas[name], {**theta, **z})

        if law.names == ("xi",):
            bundle.xi = pyo.Var(block.nodes)
            bundle.law = pyo.Constraint(
                block.nodes, rule=lambda _, n: bundle.xi[n] == definition("xi", n)
            )
        elif law.names:
            bundle.random = pyo.Var(law.names, block.nodes)
            bundle.random_law = pyo.Constraint(
                law.names, block.nodes, rule=lambda _, *at: bundle.random[at] == definition(*at)
            )
        bundle.unknown = pyo.Var(list(unknowns))
        bundle.link = pyo.Constraint(
            list(unknowns), rule=lambda _, n: bundle.unknown[n] == theta[unknowns[n]]
        )
        bundle.u = pyo.Var(block.t, block.lines, block.cells, block.modes)
        bundle.dudt = DerivativeVar(bundle.u, wrt=block.t)

    def _project(self, bundle: Any, line: int, at_nodes: list[Any]) -> Any:
        if not self.setup.bundles.coupled:
            return at_nodes[0]
        return sum(bundle.to_lines[line, node] * value for node, value in enumerate(at_nodes))

    def _add_initial_condition(self, bundle: Any) -> None:
        """u(0) = the projection of the initial data."""
        block, setup, initial = self.block, self.setup, self.setup.terms.initial
        projection, symbols = setup.initial_state.projection, node_symbols(bundle, setup)
        if initial.names <= {"x", *setup.constants}:
            known = projection(initial({**setup.constants, "x": projection.x}))[0].tolist()
            bundle.initial = pyo.Constraint(
                block.lines, block.cells, block.modes,
                rule=lambda _, line, i, h: bundle.u[0, line, i, h] == known[h][i],
            )  # fmt: skip
            return

        bundle.initial = pyo.Constraint(block.lines, block.cells, block.modes)
        ends = np.searchsorted(projection.cells, np.arange(setup.mesh.cells + 1))
        for i, pieces in enumerate(map(slice, ends, ends[1:])):
            points = projection.x[pieces].ravel()
            values = [[as_expression(initial, at | {"x": x}) for x in points] for at in symbols]
            for h in block.modes:
                weights = projection.weights[pieces, :, h].ravel().tolist()
                moments = [pyo.quicksum(map(operator.mul, weights, row)) for row in values]
                for line in block.lines:
                    projected = self._project(bundle, line, moments)
                    bundle.initial[line, i, h] = bundle.u[0, line, i, h] == projected

    def _add_conservation_law(self, bundle: Any) -> None:
        """u′ = the rates, at each collocation point."""
        block, mesh = self.block, self.setup.mesh
        faces = range(mesh.cells if mesh.periodic else mesh.cells + 1)
        bundle.face_flux = pyo.Expression(block.t, block.nodes, faces, rule=pyo.Expression.Skip)
        bundle.conservation = pyo.Constraint(block.t, block.lines, block.cells, block.modes)
        symbols = node_symbols(bundle, self.setup)
        for t in self.clock.points[1:]:
            rates = [self._rates(bundle, t, node, at) for node, at in enumerate(symbols)]
            length = self.clock.length(t)
            for i, h in block.cells * block.modes:
                at_nodes = [each[i, h] for each in rates]
                for line in block.lines:
                    rate = length * self._project(bundle, line, at_nodes)
                    bundle.conservation[t, line, i, h] = bundle.dudt[t, line, i, h] == rate

    def _rates(self, bundle: Any, t: float, node: int, symbols: dict[str, Any]) -> Rates:
        setup, lines = self.setup, range(self.setup.bundles.lines)
        modes = [
            [[bundle.u[t, n, i, h] for h in range(setup.mesh.modes)] for n in lines]
            for i in range(setup.mesh.cells)
        ]

        def values(basis: Array) -> list[Any]:
            row = basis.tolist()
            return [at_node(bundle, node, [linear(row, each) for each in at]) for at in modes]

        return Rates(
            setup,
            bundle.viscosity[0] if setup.mesh.tuned else setup.mesh.viscosity,
            values,
            lambda signal, at: self.clock.express(signal, {**symbols, **at}, t),
            lambda face, flux: bundle.face_flux.add((t, node, face), flux),
        )
