"""The account of what was read from a table."""

import logging
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Indices

log = logging.getLogger(__name__)

EMPTY = "empty or NA"
_ROWS_NAMED = 5


@dataclass(eq=False)
class Reading:
    """Filled in by each step from the file to the data."""

    key: str = ""  # of the table in the problem
    source: str = ""  # the file's name, or else the key
    roles: dict[str, str] = field(default_factory=dict)  # where t, x, mean, ... came from
    labels: dict[str, str] = field(default_factory=dict)  # the user's names for them
    used: int = 0  # rows
    omitted: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, rows: Indices | list[int], why: str, unit: str = "row") -> None:
        """Record it. Only a row that the user chose to leave out, or a heading, is no warning."""
        if len(rows):
            numbers = np.unique(rows).tolist()
            listed = ", ".join(map(str, numbers[:_ROWS_NAMED]))
            listed += ", ..." * (len(numbers) > _ROWS_NAMED)
            self.omitted.append(
                f"{counted(len(rows), unit)} {why} (row{'s' * (len(numbers) > 1)} {listed})"
            )

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    @property
    def line(self) -> str:
        roles = ", ".join(f"{name} {origin}" for name, origin in self.roles.items())
        source = "the problem" if self.source == self.key else self.source
        return (
            f"Read {self.key} from {source}: {roles}; {counted(self.used, 'row')} used; "
            f"left out: {'; '.join(self.omitted) or 'none'}."
        )

    def announce(self) -> None:
        """Data inside the problem are no news, and a study's runs would repeat them."""
        if self.source != self.key:
            log.info("%s", self.line)


def counted(count: int, unit: str) -> str:
    return f"{count:,} {unit}{'s' * (count != 1)}"
