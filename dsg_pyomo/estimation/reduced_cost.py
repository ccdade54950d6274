"""This module offers the reduced cost to users with an optimizer or a sampler of their own."""

from ..problem.loading import ProblemLike, as_problem
from ..problem.theta.parameters import Point
from ..reduced.functional import Functional
from ..support.arrays import Array
from ..support.errors import InputError, unknown
from ..support.viewable import Viewable, few
from .steps.prepare import prepare

_GRADIENTS = ("discrete", "continuous")


class ReducedCost(Viewable):
    """This is a fit's cost as a function of its parameters, for your own optimizer or sampler.

    A point is a dict, or a sequence in the order of `names`. The mesh is the one that `identify`
    would use. The value is infinite where the solve breaks down, as it does far from the start.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.
        gradient: "discrete" or "continuous"; by default the problem's ``optimizer.gradient``.

    Raises:
        InputError: if the problem cannot be fitted, or a point has wrong names or a wrong length.

    Examples:
        >>> cost = dsg.ReducedCost("advection-sine")
        >>> cost.names
        ('left', 'right')
        >>> cost.value([-1, 1]) < cost.value([-0.5, 0.5])
        True
    """

    def __init__(self, problem: ProblemLike, gradient: str | None = None) -> None:
        problem = as_problem(problem)
        self._kind = gradient or problem.optimizer.gradient
        if self._kind not in _GRADIENTS:
            raise InputError(unknown("gradient", self._kind, _GRADIENTS))
        self._functional = Functional(prepare(problem, "reduced", whole_search=False).fit)
        self._parameters = self._functional.parameters

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free parameters, in the order of a point."""
        return self._parameters.free_names

    def value(self, point: Point) -> float:
        """Return the cost at this point."""
        return self._functional.value(self._theta(point))

    def value_and_gradient(self, point: Point) -> tuple[float, Array]:
        """Return the cost at this point, and its gradient in the order of `names`."""
        evaluation = self._functional.evaluate(self._theta(point), self._kind)
        return evaluation.value, evaluation.total[self._parameters.free]

    def _brief(self) -> str:
        return f"of {few(list(self.names))}; {self._kind} gradient"

    def _theta(self, point: Point) -> Array:
        return self._parameters.at_point(point, self._parameters.start)
