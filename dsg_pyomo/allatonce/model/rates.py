"""This module builds the DG rates of change at one node in ξ and one point in time."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ...discretization.mesh.cells import DAMPING, JUMP, TRACE_OFFSET, WETTING
from ...discretization.setup import Setup
from ...problem.equation.signals import Signal
from ...problem.equation.terms import SIDES
from ...support.arrays import Array

Parts = list[list[list[Any]]]  # [cell][mode]: expressions to be summed


class Rates:
    """These are the rates by state, cell and mode. For u, it is the rate of any storage.

    Args:
        values: Σ_h row[h] c_h in every cell, for a state with the modes c_h and a row of numbers.
        express: a signal as an expression, with the given states and x.
        name_face: makes the flux at a face one named expression, which two cells share.
    """

    def __init__(
        self,
        setup: Setup,
        viscosity: Any,
        values: Callable[[str, Array], list[Any]],
        express: Callable[[Signal, Mapping[str, Any]], Any],
        name_face: Callable[[int, Any], Any],
    ) -> None:
        self.terms, self.mesh, self.cell = setup.terms, setup.mesh, setup.mesh.cell
        self.viscosity, self.values, self.express = viscosity, partial(values, "u"), express
        self.left, self.right = self.values(self.cell.left), self.values(self.cell.right)
        self.inside = {  # [node][cell]
            state: [values(state, row) for row in self.cell.values] for state in self.terms.states
        }
        self._values, traces = values, {"left": self.left[0], "right": self.right[-1]}
        self.data = {k: express(signal, {"u": traces[k]}) for k, signal in self.terms.ends.items()}
        self.centres = self.mesh.centres.tolist()
        self.parts: dict[str, Parts] = {
            state: [[[] for _ in range(self.mesh.modes)] for _ in self.centres]
            for state in self.terms.states
        }

        self._add_transport(name_face)
        if self.terms.dg_diffusion and self.terms.diffuses_nonlinearly:
            self._add_nonlinear_diffusion(self.terms.dg_diffusion)
        elif self.terms.diffusion:
            self._add_diffusion(self.terms.diffusion)
        for state, reaction in self.terms.reactions.items():
            self._add_reaction(state, reaction)
        if setup.mesh.captures_shocks:
            self._add_damping(JUMP * setup.mesh.state_range or 1.0)

    def __getitem__(self, index: tuple[str, int, int]) -> Any:
        state, cell, mode = index
        return sum(self.parts[state][cell][mode])

    def _at(self, signal: Signal, i: int, offset: float, u: Any = None) -> Any:
        return self.express(signal, {"u": u, "x": self.centres[i] + offset * self.mesh.width})

    def _add(self, i: int, row: Array, value: Any, state: str = "u") -> None:
        for parts, weight in zip(self.parts[state][i], row.tolist(), strict=True):
            if weight:
                parts.append(weight * value)

    def _is_value(self, side: str) -> bool:
        return side in self.data and side not in self.terms.flux_ends

    def _add_transport(self, name_face: Callable[[int, Any], Any]) -> None:
        """Add the paper's M2 − M3, with the Lax-Friedrichs flux. An outflow end sees its trace."""
        flux, cell, last = self.terms.flux, self.cell, self.mesh.cells - 1
        lefts = [(i, -TRACE_OFFSET, u) for i, u in enumerate(self.left)]
        rights = [(i, TRACE_OFFSET, u) for i, u in enumerate(self.right)]
        if self.mesh.periodic:
            pairs = zip([rights[last], *rights[:last]], lefts, strict=True)
        else:
            before = (*lefts[0][:2], self.data.get("left", self.left[0]))
            after = (*rights[last][:2], self.data.get("right", self.right[last]))
            pairs = zip([before, *rights], [*lefts, after], strict=True)
        prescribed = {(side == "right") * (last + 1): side for side in self.terms.flux_ends}
        faces = []
        for face, (minus, plus) in enumerate(pairs):
            if face in prescribed:
                value = self.data[prescribed[face]]
            else:
                total = self._at(flux, *minus) + self._at(flux, *plus)
                value = 0.5 * (total - self.viscosity * (plus[2] - minus[2]))
            faces.append(name_face(face, value))

        width = self.mesh.width
        for i in range(last + 1):
            self._add(i, cell.left / width, faces[i])
            self._add(i, -cell.right / width, faces[(i + 1) % len(faces)])
            for offset, row, u in zip(
                cell.nodes.tolist(), cell.stiffness, self.inside["u"], strict=True
            ):
                self._add(i, row / width, self._at(flux, i, offset, u[i]))

    @cached_property
    def _jumps(self) -> list[Any]:
        """u⁺ − u⁻ at each face; None at an end whose value is not prescribed."""
        inner = [plus - minus for minus, plus in zip(self.right, self.left[1:], strict=False)]
        if self.mesh.periodic:
            return [(across := self.left[0] - self.right[-1]), *inner, across]
        first = self.left[0] - self.data["left"] if self._is_value("left") else None
        last = self.data["right"] - self.right[-1] if self._is_value("right") else None
        return [first, *inner, last]

    def _add_diffusion(self, diffusion: Signal) -> None:
        """Add diffusion in the symmetric interior penalty form that docs/method.md states."""
        cell, cells, periodic = self.cell, self.mesh.cells, self.mesh.periodic
        # By cell and mode, and by the place at which D is read: what D multiplies there.
        forms: dict[tuple[int, int], dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))

        def add(i: int, row: Array, place: tuple[int, float], value: Any) -> None:
            for h, weight in enumerate((-row / self.mesh.width**2).tolist()):
                if weight:
                    forms[i, h][place if "x" in diffusion.names else (0, 0.0)].append(
                        weight * value
                    )

        for offset, slope, row in zip(
            cell.nodes.tolist(), cell.slopes, cell.stiffness, strict=True
        ):
            for i, value in enumerate(self.values(slope)):
                add(i, row, (i, offset), value)
        for side, slope in enumerate((cell.left_slope, cell.right_slope)):
            for i, value in enumerate(self.values(slope)):
                face, place = i + side, (i, TRACE_OFFSET if side else -TRACE_OFFSET)
                if (jump := self._jumps[face]) is None:
                    continue
                share = 0.5 if periodic or 0 < face < cells else 1.0
                add(i, share * slope, place, jump)
                flow = value + 2 * share * cell.penalty * jump
                for neighbour, trace in ((face, cell.left), (face - 1, -cell.right)):
                    if periodic or 0 <= neighbour < cells:
                        add(neighbour % cells, share * trace, place, flow)

        read = cache(partial(self._at, diffusion))
        for (i, h), form in forms.items():
            self.parts["u"][i][h] += [read(*place) * sum(parts) for place, parts in form.items()]

    def _add_nonlinear_diffusion(self, diffusion: Signal) -> None:
        """Add the same form with D at the Gauss nodes alone, which is stable for any D ≥ 0."""
        cell, cells, width = self.cell, self.mesh.cells, self.mesh.width
        slopes = [self.values(row) for row in cell.slopes]
        traces = cell.left / width**2, -cell.right / width**2

        def cross(face: int, flow: Any) -> None:
            for neighbour, trace in zip((face, face - 1), traces, strict=True):
                if self.mesh.periodic or 0 <= neighbour < cells:
                    self._add(neighbour % cells, -trace, flow)

        for i, centre in enumerate(self.centres):
            sides = [side for side in range(2) if self._jumps[i + side] is not None]
            at_end = [not self.mesh.periodic and i + side in (0, cells) for side in range(2)]
            for node, offset in enumerate(cell.nodes.tolist()):
                at = {name: each[node][i] for name, each in self.inside.items()}
                value = self.express(diffusion, at | {"x": centre + offset * width})
                weight, slope = float(cell.weights[node]), slopes[node][i]
                lifted = slope
                for side in sides:
                    share, jump = 1.0 if at_end[side] else 0.5, self._jumps[i + side]
                    lift, spread = (float(each[side, node]) for each in (cell.lifts, cell.spreads))
                    penalty = 2 * share * cell.penalty * spread * (1 - WETTING * at_end[side])
                    lifted = lifted + share * lift * jump
                    cross(i + side, weight * share * (value * (lift * slope + penalty * jump)))
                self._add(i, -cell.stiffness[node] / width**2, value * lifted)
            for side in (side for side in sides if at_end[side]):
                row, x = (
                    (cell.left, cell.right)[side],
                    centre + (2 * side - 1) * TRACE_OFFSET * width,
                )
                at = {name: self._values(name, row)[i] for name in self.terms.immobile}
                value = self.express(diffusion, at | {"u": self.data[SIDES[side]], "x": x})
                cross(i + side, 2 * WETTING * cell.penalty * (value * self._jumps[i + side]))

    def _add_reaction(self, state: str, reaction: Signal) -> None:
        """Add the source to u, or its rate to an immobile state."""
        cell = self.cell
        rows = cell.weights[:, None] * cell.values
        for node, (offset, row) in enumerate(zip(cell.nodes.tolist(), rows, strict=True)):
            for i, centre in enumerate(self.centres):
                at = {name: each[node][i] for name, each in self.inside.items()}
                value = self.express(reaction, at | {"x": centre + offset * self.mesh.width})
                self._add(i, row, value, state)

    def _add_damping(self, jump: float) -> None:
        """Add the smooth shock capturing term −κ (c / Δx) h u_h J / (J + `jump`²)."""
        strength = self.viscosity * (-DAMPING / self.mesh.width)
        for h, unit in list(enumerate(np.eye(self.mesh.modes)))[1:]:
            for i, mode in enumerate(self.values(unit)):
                squares = sum((j / jump) ** 2 for j in self._jumps[i : i + 2] if j is not None)
                self.parts["u"][i][h].append(h * strength * (mode - mode / (1 + squares)))
