"""What a law provides. Each is ξ = g(z; θ), where z has a fixed law, which θ may tilt."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from ..support.arrays import Array

Texts = Sequence[str]


class Law(ABC):
    """A family of laws for one variable. `values` are those of the `parameters`, in their order."""

    bins = 1  # g is smooth on so many intervals of equal probability
    caution = 1.0  # the factor by which a chosen smoothness errs towards a smooth law
    follows = False  # whether the features depend on the θ for which the lines are placed

    @property
    def is_geometric(self) -> bool:
        """Whether ξ is positive, and its values are best spaced by equal factors."""
        return False

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]: ...

    @property
    def positive(self) -> tuple[str, ...]:
        """The parameters that must be positive, and that are best changed by factors."""
        return ()

    def fault(self, values: Array) -> str:
        """Why these values give no usable law, and the remedy; empty if they give one."""
        return ""

    @abstractmethod
    def transform(self, features: Texts, parameters: Texts) -> str:
        """The formula g, with these names for the features of z and for the parameters."""

    def features(self, z: Array, values: Array) -> Array:
        """The functions of z in which g is written, on lines for these values: [..., feature]."""
        return z[..., None]

    def on_lines(self, features: Array, lines: int) -> Array:
        """The features with which a DG mesh of so many lines solves."""
        return features

    @abstractmethod
    def quantile(self, below: Array, above: Array) -> Array:
        """The z with these probabilities on its two sides. Both are given, to resolve the tails."""

    @abstractmethod
    def density(self, values: Array, xi: Array) -> Array:
        """The probability density at `xi`. A point mass adds nothing to it."""

    def graded(self, shares: Array) -> Array:
        """The probability below the edges of elements that are less wide in the tails."""
        return shares

    @abstractmethod
    def size(self, values: Array) -> float | Array:
        """The size of a change, in any parameter or in each, that clearly changes the law."""

    def is_reversed(self, values: Array) -> bool:
        """Whether ξ falls as z rises."""
        return False

    @property
    def mirror(self) -> Array | None:
        """The linear map to the parameters of the same law reversed, if there is one."""
        return None

    @abstractmethod
    def moments(self, values: Array) -> tuple[float, float]:
        """The mean and the standard deviation of ξ."""

    @abstractmethod
    def from_moments(self, mean: float, std: float) -> Array:
        """Parameters with which ξ has this mean and standard deviation."""

    def placement(self, values: Array) -> tuple[float, float]:
        """Where the bulk of the law lies and how wide it is, as a first guess means them."""
        return self.moments(values)

    def placed(self, centre: float, width: float) -> Array:
        return self.from_moments(centre, width)

    def roughness(self, parameters: Texts) -> list[str]:
        """Formulas without units, whose squares a fit may penalize."""
        return []

    def spelled_out(self, values: Mapping[str, float], prefix: str) -> dict[str, float]:
        """A user's `values`, with any shorthand for the parameters replaced."""
        return dict(values)
