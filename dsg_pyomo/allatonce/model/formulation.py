"""This module states the Pyomo DAE model, from which the all-at-once problem is derived.

    model.t                time, as the element index
    model.theta[name]      the parameters
    model.bundle[b]        one line, or the coupled lines of one random element
        .xi, .unknown      its own copies of what depends on θ, which keeps θ's columns sparse
        .tilt              for a smooth law, the logarithm of the factor on its probability
        .random            in place of .xi, for variables with other names
        .u, .m, .s         the solution, [t, line, cell, mode]; see states.py and rates.py
    model.cost             see objective.py

With several experiments, each has a block ``model.experiment[name]`` for all but θ and the cost.

Bundles differ only in the values of their mutable Params, so one can stand for all. So do time
elements, as long as everything that depends on time comes from the clock.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

from ...discretization.mesh.cells import ReferenceCell
from ...discretization.mesh.elements import Bundles
from ...discretization.observing.misfit import MomentMisfit
from ...discretization.setup import Setup
from ...formulas.formula import Formula
from ...problem.equation.signals import Signal
from ...problem.equation.terms import at_the_start
from ...problem.theta.joint_law import TILT
from ...problem.theta.parameters import Parameters
from ...support.arrays import Array
from .algebra import as_expression, linear, weighted_sum
from .clock import Clock
from .nodes import at_node, node_symbols
from .objective import add_misfit
from .rates import Rates
from .states import Field, declare_equations, declare_variables


def bundle_numbers(setup: Setup, bundles: Bundles, target: Array | None = None) -> dict[str, Array]:
    """Return the values [bundle, index...] of each bundle's Params, by name."""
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
    """Return a model that holds θ, and if `ordered` the constraints on a free law's edges."""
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
    """This adds one experiment to a model's `block`, for the bundles whose Params are `numbers`.

    `theta` holds the variable of each parameter, by its name.

    Attributes:
        squares: the sum of its squared residuals, for the model's cost.
    """

    def __init__(
        self,
        block: Any,
        theta: Mapping[str, Any],
        setup: Setup,
        clock: Clock,
        misfit: MomentMisfit | None,
        numbers: Mapping[str, Array],
    ) -> None:
        self.block, self.setup, self.clock, self.numbers = block, setup, clock, numbers
        self.theta = theta
        block.t = ContinuousSet(initialize=range(clock.elements + 1))
        block.lines = pyo.Set(initialize=range(setup.bundles.lines))
        block.nodes = pyo.Set(initialize=range(setup.bundles.nodes))
        block.cells = pyo.Set(initialize=range(setup.mesh.cells))
        block.modes = pyo.Set(initialize=range(setup.mesh.modes))
        if setup.terms.immobile:
            block.immobile = pyo.Set(initialize=setup.terms.immobile)
        block.bundle = pyo.Block(range(len(numbers["weight"])), rule=self._declare)
        pyo.TransformationFactory("dae.collocation").apply_to(
            block, nfe=clock.elements, ncp=clock.collocation_points, scheme="LAGRANGE-RADAU"
        )
        block.t.set_changed(False)  # else discretizing a user's own time would fill in this one
        # Adding the equations now builds each of them once, and none at the start of time.
        clock.attach(block)
        for bundle in block.bundle.values():
            declare_equations(bundle, block, setup.terms)
            for name, initial in setup.terms.starts.items():
                self._add_initial_condition(bundle, Field(bundle, name), initial)
            self._add_rates(bundle)
            if setup.terms.storage:
                self._add_storage(bundle, setup.terms.storage)
        self.squares = add_misfit(block, setup, clock, misfit)

    def _declare(self, bundle: Any, b: int) -> None:
        block, theta = self.block, self.theta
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
        if law.is_tilted:
            bundle.tilt = pyo.Var(block.nodes)
            bundle.tilting = pyo.Constraint(
                block.nodes, rule=lambda _, n: bundle.tilt[n] == definition(TILT, n)
            )
        bundle.unknown = pyo.Var(list(unknowns))
        bundle.link = pyo.Constraint(
            list(unknowns), rule=lambda _, n: bundle.unknown[n] == theta[unknowns[n]]
        )
        declare_variables(bundle, block, self.setup.terms)

    def _project(self, bundle: Any, line: int, at_nodes: list[Any]) -> Any:
        if not self.setup.bundles.coupled:
            return at_nodes[0]
        return sum(bundle.to_lines[line, node] * value for node, value in enumerate(at_nodes))

    def _add_initial_condition(self, bundle: Any, field: Field, initial: Signal) -> None:
        """Add the equations by which a field starts as the projection of its initial data."""
        block, setup, data = self.block, self.setup, self.setup.initial_state
        projection, symbols = data.projection, node_symbols(bundle, setup)
        if initial.names <= {"u", "x", *setup.constants}:  # u is left only if it is a table
            known = projection(data.values(initial, {**setup.constants, "x": projection.x}))
            for line, i, h in block.lines * block.cells * block.modes:
                field.start_from((line, i, h), float(known[0, h, i]))
            return

        def value(at: dict[str, Any]) -> Any:
            u = {"u": as_expression(setup.terms.initial, at)} if "u" in initial.names else {}
            return as_expression(initial, at | u)

        ends = np.searchsorted(projection.cells, np.arange(setup.mesh.cells + 1))
        for i, pieces in enumerate(map(slice, ends, ends[1:])):
            points = projection.x[pieces].ravel()
            values = [[value(at | {"x": x}) for x in points] for at in symbols]
            for h in block.modes:
                weights = projection.weights[pieces, :, h].ravel().tolist()
                moments = [weighted_sum(weights, row) for row in values]
                for line in block.lines:
                    field.start_from((line, i, h), self._project(bundle, line, moments))

    def _add_rates(self, bundle: Any) -> None:
        """Add the equations that set each field's derivative, at each collocation point."""
        block, mesh, terms = self.block, self.setup.mesh, self.setup.terms
        faces = range(mesh.cells if mesh.periodic else mesh.cells + 1)
        bundle.face_flux = pyo.Expression(block.t, block.nodes, faces, rule=pyo.Expression.Skip)
        symbols = node_symbols(bundle, self.setup)
        fields = [Field(bundle, name) for name in terms.starts]
        for t in self.clock.points[1:]:
            rates = [self._rates(bundle, t, node, at) for node, at in enumerate(symbols)]
            length = self.clock.length(t)
            for state, field in zip(terms.states, fields, strict=True):
                for i, h in block.cells * block.modes:
                    at_nodes = [each[state, i, h] for each in rates]
                    for line in block.lines:
                        rate = length * self._project(bundle, line, at_nodes)
                        field.change_by(t, (line, i, h), rate)

    def _add_storage(self, bundle: Any, storage: Formula) -> None:
        """Add the equations m = storage(u), projected in each cell with one Gauss node per mode."""
        block, mesh = self.block, self.setup.mesh
        cell, (symbols,) = (
            ReferenceCell.of(mesh.degree, mesh.modes),
            node_symbols(bundle, self.setup),
        )
        places = (mesh.centres[:, None] + mesh.width * cell.nodes).tolist()
        to_nodes, to_modes = cell.values.tolist(), (cell.values.T * cell.weights).tolist()
        first = at_the_start(storage)
        for t, i in block.t * block.cells:
            modes = [bundle.u[t, 0, i, h] for h in block.modes]
            express = (
                partial(self.clock.express, storage, t=t) if t else partial(as_expression, first)
            )
            stored = [
                express(symbols | {"u": linear(row, modes), "x": x})
                for row, x in zip(to_nodes, places[i], strict=True)
            ]
            for h, row in enumerate(to_modes):
                moment = weighted_sum(row, stored)
                bundle.storage[t, 0, i, h] = moment - bundle.m[t, 0, i, h] == 0

    def _rates(self, bundle: Any, t: float, node: int, symbols: dict[str, Any]) -> Rates:
        setup, lines = self.setup, range(self.setup.bundles.lines)
        fields = {name: Field(bundle, name) for name in setup.terms.states}
        modes = {
            name: [
                [[field[t, n, i, h] for h in range(setup.mesh.modes)] for n in lines]
                for i in range(setup.mesh.cells)
            ]
            for name, field in fields.items()
        }

        def values(state: str, basis: Array) -> list[Any]:
            row = basis.tolist()
            return [
                at_node(bundle, node, [linear(row, each) for each in at]) for at in modes[state]
            ]

        viscosity = bundle.viscosity[0] if setup.mesh.tuned else setup.mesh.viscosity
        if setup.mesh.slowing:
            viscosity = viscosity * as_expression(setup.mesh.slowing, symbols)
        return Rates(
            setup,
            viscosity,
            values,
            lambda signal, at: self.clock.express(signal, {**symbols, **at}, t),
            lambda face, flux: bundle.face_flux.add((t, node, face), flux),
        )
