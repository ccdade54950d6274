"""This module keeps the account of a table's reading that is shown to the user."""

import logging
from dataclasses import dataclass, field

from ..support.viewable import counted

log = logging.getLogger(__name__)

EMPTY = "empty or NA"
_ROWS_NAMED = 5


@dataclass(eq=False)
class Reading:
    """A reading records which columns and rows of a table were used, and which were left out."""

    key: str  # of the table in the problem
    source: str  # the file's name, or else the key
    sheet: str = ""
    roles: dict[str, str] = field(default_factory=dict)  # where t, x, mean, ... came from
    labels: dict[str, str] = field(default_factory=dict)  # the user's names for them
    date_as_read: str = ""  # one date and its meaning, if the order of its parts had to be found
    used: int = 0  # rows
    omitted: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def from_file(self) -> bool:
        return self.source != self.key

    def leave_out(self, rows: list[int], why: str, warn: bool = False) -> None:
        if rows:
            self.omitted.append(f"{counted(len(rows), 'row')} {why} ({_listed(rows)})")
            if warn:
                self.warn(f"Left out of {self.source}: {self.omitted[-1]}.")

    def leave_out_cells(self, rows: list[int], why: str) -> None:
        """Record cells that are left out. `rows` has the row's number once for each cell."""
        if rows:
            self.omitted.append(f"{counted(len(rows), 'cell')} {why} ({_listed(rows)})")
            if why == EMPTY:
                self.warn(f"Left out {counted(len(rows), f'{why} cell')} of {self.key}.")
            else:
                self.warn(f"Left out {counted(len(rows), 'cell')} of {self.key} {why}.")

    def explain(self, name: str, remark: str) -> None:
        """Add to the account of a role how its cells were converted."""
        if remark not in self.roles[name]:
            self.roles[name] += remark

    def note_hidden(self, rows: list[int]) -> None:
        if rows:
            self.warn(
                f"{self.source}: {counted(len(rows), 'hidden row')} used ({_listed(rows)}). To "
                "leave a row out, delete it or empty its cells."
            )

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    @property
    def line(self) -> str:
        roles = ", ".join(f"{name} {origin}" for name, origin in self.roles.items())
        source = self.source if self.from_file else "the problem"
        source += f", sheet {self.sheet!r}" * bool(self.sheet)
        return (
            f"Read {self.key} from {source}: {roles}; {counted(self.used, 'row')} used; "
            f"left out: {'; '.join(self.omitted) or 'none'}."
        )

    def announce(self) -> None:
        """Log the account of a file. Lists in the problem are no news, so they are not logged."""
        if self.from_file:
            log.info("%s", self.line)


def _listed(rows: list[int]) -> str:
    numbers = sorted(set(rows))
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"rows {numbers[0]} to {numbers[-1]}"
    listed = ", ".join(map(str, numbers[:_ROWS_NAMED])) + ", ..." * (len(numbers) > _ROWS_NAMED)
    return f"row{'s' * (len(numbers) > 1)} {listed}"
