"""The Pyomo model of one bundle on one time element, built and read once for a system."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ...discretization.mesh.times import locate
from ...discretization.misfit import measurement_misfit
from ...discretization.system import System
from ...support.arrays import Array
from ..model.clock import ParamClock
from ..model.formulation import Formulation, bundle_numbers
from ..model.scaling import add_scaling
from ..model.timeline import Timeline
from ..translation.entries import Copies
from ..translation.layout import Repeated
from ..translation.nlp import Translation


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python's cycle collector would walk a growing Pyomo model again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Pattern:
    """Its Params hold all that differs between bundles, time elements and time grids."""

    @collector_paused()
    def __init__(self, system: System) -> None:
        self.misfit, self._clock = (
            measurement_misfit(system),
            ParamClock(system.settings.collocation_points),
        )
        no_data = np.zeros((1, system.bundles.lines, system.mesh.modes, system.mesh.cells))
        numbers = bundle_numbers(system, system.bundles[:1], None if self.misfit else no_data)
        self.model = Formulation(system, self._clock, self.misfit, numbers).model
        add_scaling(self.model, system)
        self.bundle = self.model.bundle[0]
        self.repeated = Repeated(self.bundle, self.model.t, self._clock.moments)
        self.translation = Translation(self.model, self.repeated)

    def copies(self, timeline: Timeline, numbers: Mapping[str, Array]) -> Copies:
        """For the bundles whose Params are `numbers`."""
        values = self._clock.numbers(timeline)
        for name, table in numbers.items():
            entries = map(id, self.bundle.component(name).values())
            values.update(zip(entries, table.reshape(len(table), -1).T, strict=True))
        blocks = len(numbers["weight"])
        return Copies(blocks, timeline.elements, values, lambda t: locate(timeline.grid, t)[0])
