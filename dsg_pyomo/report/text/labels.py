"""This module looks up the names and units that a user gives in [labels], for tables and plots."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...discretization.solution import Solution

Labels = Mapping[str, str]


def named(labels: Labels, name: str, default: str = "") -> str:
    """Return the label of `name`, or else the default, or else the name itself."""
    return labels.get(name, "").strip() or default or name


def titled(labels: Labels, name: str) -> str:
    """Return "name: label", or the label alone if it holds the name that warnings and flags use."""
    label = named(labels, name)
    words = label.partition("(")[0].replace(",", " ").split()  # a unit may look like a name
    return label if name in words or label == name else f"{name}: {label}"


def of_variable(labels: Labels, name: str) -> str:
    """Return what a plot calls this random variable."""
    return named(labels, name, "ξ" if name == "xi" else name)


def of_parameters(labels: Labels) -> Labels:
    """Return the labels without mean and std, which label the data and not a normal law."""
    return {name: text for name, text in labels.items() if name not in ("mean", "std")}


def of_solution(solution: "Solution") -> Labels:
    """Return the labels that suit u itself. Those of mean and std describe what the sensor sees."""
    labels, sensor = solution.problem.labels, solution._stated.observations
    if sensor and (sensor.quantity != "u" or sensor.cumulative):
        return of_parameters(labels)
    return labels
