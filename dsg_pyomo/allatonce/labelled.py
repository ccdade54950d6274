"""This module labels one experiment's Pyomo model for parmest and pyomo.contrib.doe."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ..support.arrays import Array
from ..support.viewable import Viewable, counted
from .collocation.full_model import add_experiment
from .collocation.pattern import collector_paused
from .collocation.prototype import Collocation
from .model.formulation import new_model
from .model.objective import observed


@dataclass(frozen=True, eq=False, repr=False)
class LabelledExperiment(Viewable):
    """This is an experiment with a `name`, for ``parmest.Estimator`` or ``DesignOfExperiments``.

    Give doe ``solver=SolverFactory("ipopt")``, unless your IPOPT has the linear solver MA57.
    """

    _part: Collocation
    _theta: Array
    _noise: float  # of a weighted residual

    @property
    def name(self) -> str:
        return self._part.setup.experiment.name

    @collector_paused()
    def get_labeled_model(self) -> Any:
        """Return a new model without an objective, in which θ is fixed near the estimate.

        ``model.output[k]`` is the model's value for measurement k, in the order of `Result.fit`.
        """
        setup, misfit = self._part.setup, self._part.prototype.misfit
        assert misfit
        model = new_model(setup.parameters)
        add_experiment(model, model.theta, self._part, self._theta)
        for name, value in setup.parameters.named(self._theta).items():
            model.theta[name].fix(value)  # else doe would let the solver move it back

        values = observed(model, misfit)
        rows = range(len(values))
        model.output = pyo.Var(rows, initialize=lambda _, k: pyo.value(values[k]))
        model.output_definition = pyo.Constraint(
            rows, rule=lambda _, k: model.output[k] == values[k]
        )
        outputs, free = list(model.output.values()), setup.parameters.free_names
        labels: dict[str, Any] = {
            "experiment_outputs": zip(outputs, misfit.target.tolist(), strict=True),
            "measurement_error": zip(
                outputs, (self._noise / misfit.data.weight).tolist(), strict=True
            ),
            "unknown_parameters": [(model.theta[name], model.theta[name].value) for name in free],
            "experiment_inputs": [],
        }
        for name, entries in labels.items():
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
            model.component(name).update(entries)
        return model

    def _brief(self) -> str:
        data = self._part.setup.measurements
        return f"{self.name or 'the only one'}, {counted(len(data.value) if data else 0, 'value')}"

    def _repr_html_(self) -> None:  # type: ignore[override]
        """Return nothing, so that a notebook shows the one-line summary."""
