"""This module holds the joint law of the random variables, of which there are up to three."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import pairwise

import numpy as np

from ...formulas.composition import combined
from ...formulas.derivative import derivative
from ...formulas.formula import Formula
from ...formulas.parser import parse
from ...laws.free import Free
from ...laws.law import Law
from ...laws.named import Normal
from ...laws.tilted import Tilted
from ...support.arrays import Array
from ...support.errors import InputError, unknown
from ..sections import Sections, variables_of

CORRELATION = "correlation"
TILT = "_tilt"  # the logarithm of a factor on a line's probability; no user's name starts with _
STRONGEST_CORRELATION = 0.999  # the transform has no derivative at ±1
_HALVINGS = 8
_LARGEST_DRIFT = 0.25  # lines serve until their law moves or widens by this share of its width


@dataclass(frozen=True)
class Variable:
    """This is one random variable. Its parameters are θ[place], named with the `prefix`."""

    name: str
    law: Law
    prefix: str
    place: slice

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.prefix + name for name in self.law.parameters)


class JointLaw:
    """This law maps independent variables z to the random ones. θ starts with its parameters."""

    def __init__(self, problem: Sections) -> None:
        uncertainty = problem.uncertainty
        stated = variables_of(problem)
        self.variables: list[Variable] = []
        self.parameters: tuple[str, ...] = ()
        self.prior: dict[str, float] = {}
        for name, section in stated.items():
            key = f"random.{name}" if problem.random else "uncertainty"
            law, first = section.law(key, name, problem.constants), len(self.parameters)
            prefix = f"{name}_" if problem.random else ""
            variable = Variable(name, law, prefix, slice(first, first + len(law.parameters)))
            self.variables.append(variable)
            self.parameters += variable.parameters
            prior = _complete(f"{key}.prior", law.spelled_out(section.prior, ""), law.parameters)
            self.prior |= dict(zip(variable.parameters, prior, strict=True))

        self.correlated: tuple[str, ...] = ()
        if correlation := uncertainty.correlation:
            self.correlated = self._checked_pair(correlation.between)
            self.parameters += (CORRELATION,)
            self.prior[CORRELATION] = correlation.prior

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def feature_names(self) -> dict[str, list[str]]:
        """The names of each variable's features. They start with _, as no user's name does."""
        prior, found = np.array([self.prior[name] for name in self.parameters]), {}
        for j, each in enumerate(self.variables):
            count = each.law.features(np.zeros(()), prior[each.place]).size
            found[each.name] = [f"_z{j}z{k}" for k in range(count)]
        return found

    @property
    def following(self) -> tuple[str, ...]:
        """The variables whose lines are placed for one θ, and serve only near it."""
        return tuple(each.name for each in self.variables if each.law.follows)

    def lines_serve(self, placed_for: Array, theta: Array) -> bool:
        """Tell whether the lines that were placed for one θ still span the law at another."""
        for each in (each for each in self.variables if each.law.follows):
            (centre, width), other = (
                each.law.placement(e[each.place]) for e in (placed_for, theta)
            )
            if not np.abs(np.subtract(other, (centre, width))).max() <= _LARGEST_DRIFT * width:
                return False
        return True

    def features(self, z: Array, theta: Array, lines: Sequence[int] = ()) -> Array:
        """Map z[..., variable] to [..., feature], at θ and for any DG mesh's counts of `lines`."""
        parts = [e.law.features(z[..., j], theta[e.place]) for j, e in enumerate(self.variables)]
        for j, count in enumerate(lines):
            parts[j] = self.variables[j].law.on_lines(parts[j], count)
        return np.concatenate(parts, axis=-1) if parts else z

    @cached_property
    def all_features(self) -> list[str]:
        return [name for names in self.feature_names.values() for name in names]

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """Each variable, and any `TILT`, in terms of the features and the parameters."""
        features = dict(self.feature_names)
        if self.correlated:
            (first,), (second,) = (features[name] for name in self.correlated)
            mixed = f"({CORRELATION} * {first} + sqrt(1 - {CORRELATION}^2) * {second})"
            features[self.correlated[1]] = [mixed]
        symbols = (*self.all_features, *self.parameters)
        texts = {e.name: e.law.transform(features[e.name], e.parameters) for e in self.variables}
        found = {name: parse(text, symbols) for name, text in texts.items()}
        tilts = [
            each.law.tilt(features[each.name], each.parameters)
            for each in self.variables
            if isinstance(each.law, Tilted)
        ]
        return found | ({TILT: reduce(partial(combined, "add"), tilts)} if tilts else {})

    @property
    def is_tilted(self) -> bool:
        """Whether θ changes the lines' probabilities, as for a law that is known by its density."""
        return any(isinstance(each.law, Tilted) for each in self.variables)

    @cached_property
    def positive(self) -> list[str]:
        """The parameters that must be positive."""
        return [each.prefix + name for each in self.variables for name in each.law.positive]

    def drawn_in(self, theta: Array, lawful: Array) -> Array:
        """Return θ, moved towards the point `lawful` as far as is needed for it to give a law."""
        for _ in range(_HALVINGS):
            if not self.fault(theta):
                return theta
            theta = (theta + lawful) / 2
        return lawful

    def fault(self, theta: Array, where: str = "") -> str:
        """Return why θ gives no law, or "". `where` names its source, unless that is the prior."""
        for each in self.variables:
            if fault := each.law.fault(theta[each.place]):
                return f"{where or self.section(each) + '.prior'}: {fault}"
        return ""

    def require_law(self, theta: Array, where: str = "") -> None:
        if fault := self.fault(theta, where):
            raise InputError(fault)

    def section(self, variable: Variable) -> str:
        """Return the dotted key of the section that states a variable."""
        return f"random.{variable.name}" if variable.prefix else "uncertainty"

    def values(self, theta: Array, features: Array) -> dict[str, Array]:
        """Return the values of each variable at the features[..., feature]."""
        symbols = self._symbols(theta, features)
        return {name: formula(symbols) for name, formula in self.formulas.items()}

    def slopes(self, theta: Array, features: Array) -> dict[str, Array]:
        """Return each variable's gradient [..., parameter] with respect to all of θ."""
        symbols, found = self._symbols(theta, features), {}
        for name, formula in self.formulas.items():
            found[name] = np.zeros((*features.shape[:-1], len(theta)))
            for k, parameter in enumerate(self.parameters):
                if parameter in formula.names:
                    found[name][..., k] = derivative(formula, parameter)(symbols)
        return found

    def sizes(self, theta: Array) -> Array:
        """Return for each parameter the size of a change that clearly changes the law."""
        sizes = np.full(len(self.parameters), 0.5)
        for each in self.variables:
            sizes[each.place] = each.law.size(theta[each.place])
        return sizes

    def reversed_in(self, theta: Array) -> list[Variable]:
        return [each for each in self.variables if each.law.is_reversed(theta[each.place])]

    def mirrors(self, theta: Array) -> Iterator[Array]:
        """Yield for each reversed variable the signed permutation of θ that only flips its z."""
        for each in self.reversed_in(theta):
            if each.law.mirror is not None:
                mirror = np.eye(len(theta))
                mirror[each.place, each.place] = each.law.mirror
                if each.name in self.correlated:
                    mirror[len(self.parameters) - 1] *= -1
                yield mirror

    @cached_property
    def ordered(self) -> list[tuple[int, int]]:
        """The pairs of places in θ whose first value must not exceed the second."""
        edges = (each.place for each in self.variables if isinstance(each.law, Free))
        return [pair for place in edges for pair in pairwise(range(place.start, place.stop))]

    @cached_property
    def roughness(self) -> list[Formula]:
        texts = (text for each in self.variables for text in each.law.roughness(each.parameters))
        return [parse(text, self.parameters) for text in texts]

    def spelled_out(self, values: Mapping[str, float]) -> dict[str, float]:
        for each in self.variables:
            values = each.law.spelled_out(values, each.prefix)
        return dict(values)

    def _symbols(self, theta: Array, features: Array) -> dict[str, Array]:
        symbols = dict(zip(self.all_features, np.moveaxis(features, -1, 0), strict=True))
        return symbols | dict(zip(self.parameters, theta, strict=False))

    def _checked_pair(self, pair: Sequence[str]) -> tuple[str, ...]:
        laws, key = {each.name: each.law for each in self.variables}, "uncertainty.correlation"
        for name in pair:
            if name not in laws:
                raise InputError(f"{key}: {unknown('random variable', name, laws)}")
        if pair[0] == pair[1] or not all(isinstance(laws[name], Normal) for name in pair):
            raise InputError(
                f"{key} needs two different variables, each normal or lognormal, and not truncated."
            )
        return tuple(pair)


def _complete(key: str, prior: Mapping[str, float], names: tuple[str, ...]) -> list[float]:
    for name in prior:
        if name not in names:
            raise InputError(f"{key}: {unknown('parameter', name, names)}")
    if missing := [name for name in names if name not in prior]:
        raise InputError(f"{key} lacks {' and '.join(missing)}. Give a guess.")
    return [prior[name] for name in names]
