"""This module states what a law provides: ξ = g(z; θ), where z has a fixed law that θ may tilt."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from ..support.arrays import Array

Texts = Sequence[str]


class Law(ABC):
    """This is a family of laws for one variable. `values` follow the order of `parameters`."""

    bins = 1  # g is smooth on this many intervals of equal probability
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
        """Return why these values give no usable law, with the remedy; or an empty string."""
        return ""

    @abstractmethod
    def transform(self, features: Texts, parameters: Texts) -> str:
        """Return the formula g, with these names for the features of z and for the parameters."""

    def features(self, z: Array, values: Array) -> Array:
        """Return the functions of z in which g is written, for these values: [..., feature]."""
        return z[..., None]

    def on_lines(self, features: Array, lines: int) -> Array:
        """Return the features, adjusted for a DG mesh with this many lines."""
        return features

    @abstractmethod
    def quantile(self, below: Array, above: Array) -> Array:
        """Return the z with these probabilities on each side; both are given to resolve tails."""

    @abstractmethod
    def density(self, values: Array, xi: Array) -> Array:
        """Return the probability density at `xi`. A point mass adds nothing to it."""

    def graded(self, shares: Array) -> Array:
        """Map equally spaced `shares` to the probabilities below the edges of graded elements."""
        return shares

    @abstractmethod
    def size(self, values: Array) -> float | Array:
        """Return the size of a change that clearly alters the law, for all parameters or each."""

    def is_reversed(self, values: Array) -> bool:
        """Tell whether ξ falls as z rises."""
        return False

    @property
    def mirror(self) -> Array | None:
        """The linear map to the parameters of the same law reversed, if there is one."""
        return None

    @abstractmethod
    def moments(self, values: Array) -> tuple[float, float]:
        """Return the mean and the standard deviation of ξ."""

    @abstractmethod
    def from_moments(self, mean: float, std: float) -> Array:
        """Return parameters with which ξ has this mean and standard deviation."""

    def placement(self, values: Array) -> tuple[float, float]:
        """Return the centre and the width of the law's bulk, as a first guess would mean them."""
        return self.moments(values)

    def placed(self, centre: float, width: float) -> Array:
        return self.from_moments(centre, width)

    def roughness(self, parameters: Texts) -> list[str]:
        """Return dimensionless formulas whose squares a fit may penalize."""
        return []

    def spelled_out(self, values: Mapping[str, float], prefix: str) -> dict[str, float]:
        """Return a user's `values`, with any shorthand for the parameters replaced."""
        return dict(values)
