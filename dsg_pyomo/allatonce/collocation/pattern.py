"""This module builds and reads the Pyomo model of one bundle on one time element."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ...discretization.mesh.times import locate
from ...discretization.observing.misfit import measurement_misfit
from ...discretization.setup import Setup
from ...support.arrays import Array
from ..model.clock import ParamClock
from ..model.formulation import Formulation, bundle_numbers, new_model
from ..model.objective import set_cost
from ..model.scaling import add_scaling
from ..model.timeline import Timeline
from ..translation.entries import Copies
from ..translation.layout import Repeated
from ..translation.nlp import Translation


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause Python's cycle collector, which would walk a growing Pyomo model again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Pattern:
    """A pattern is the small Pyomo model that is repeated to make one experiment's NLP.

    Its Params hold all that differs between bundles, time elements and time grids. The pattern of
    the `first` experiment also holds what all share: the penalty and the constraints on θ. It
    has a variance only where one was measured, unless `every_variance` is wanted.
    """

    @collector_paused()
    def __init__(self, setup: Setup, first: bool = True, every_variance: bool = False) -> None:
        self.misfit, mesh = measurement_misfit(setup), setup.mesh
        if self.misfit and every_variance:
            self.misfit.spread_points = np.arange(len(self.misfit.t))
        self._clock = ParamClock(mesh.settings.collocation_points)
        no_data = np.zeros((1, setup.bundles.lines, mesh.modes, mesh.cells))
        numbers = bundle_numbers(setup, setup.bundles[:1], None if self.misfit else no_data)
        self.model = model = new_model(setup.parameters, ordered=first)
        squares = Formulation(model, model.theta, setup, self._clock, self.misfit, numbers).squares
        set_cost(model, squares, setup.parameters if first else None)
        self._clock.place(model.cost, setup.end_time)
        add_scaling(model, [(model, setup)])
        self.bundle = self.model.bundle[0]
        self.repeated = Repeated(self.bundle, self.model.t, self._clock.moments)
        self.translation = Translation(self.model, self.repeated)

    def copies(self, timeline: Timeline, numbers: Mapping[str, Array]) -> Copies:
        """Return the pattern's copies on a time grid, for bundles whose Params are `numbers`."""
        values = self._clock.numbers(timeline)
        for name, table in numbers.items():
            entries = map(id, self.bundle.component(name).values())
            values.update(zip(entries, table.reshape(len(table), -1).T, strict=True))
        blocks = len(numbers["weight"])
        return Copies(blocks, timeline.elements, values, lambda t: locate(timeline.grid, t)[0])
