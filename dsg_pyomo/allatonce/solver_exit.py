"""This module names the reasons for which a solver stops, and words them for the user."""

import re
from dataclasses import dataclass, field
from enum import Enum

from ..discretization.outcome import Iterate
from ..support.arrays import Array
from ..support.errors import InputError

# The form in which IPOPT, POUNCE, Bonmin and SCIP introduce themselves.
_VERSION = re.compile(r"^(?:This is )?([A-Za-z]\w*) (?:version )?(\d+\.\d+\.\d+)", re.MULTILINE)


class Stop(Enum):
    """These are the kinds of reason for which a solver stops."""

    SOLVED = "found a local minimum."
    ACCEPTABLE = (
        'stopped at a merely "acceptable" point: it could not reach its tolerance, so this is no '
        "estimate. Look for a kink in a formula, or loosen the option tol."
    )
    INFEASIBLE = (
        "found the constraints locally infeasible. Check any constraints, bounds and fixed "
        "variables that you added, or raise discretization.time_elements."
    )
    ITERATION_LIMIT = "reached its iteration limit. Raise the option max_iter, or start closer."
    TIME_LIMIT = "reached its time limit. Raise the option max_wall_time or max_cpu_time."
    OTHER_LIMIT = (
        "stopped at a limit before it had found a minimum. Loosen the option that sets it."
    )
    OUT_OF_MEMORY = (
        "ran out of memory. Use fewer cells or time elements, or --method reduced. "
        "With MUMPS, a lower option mumps_mem_percent reserves less."
    )
    NEEDS_MUMPS = "could not go on by elimination, and the problem is too large for MUMPS."
    KILLED = (
        "was killed before it finished. The system does that when memory runs out: "
        "use fewer cells or time elements, or --method reduced."
    )
    CRASHED = "crashed. Reinstall it, or use another solver."
    DIVERGED = "diverged. Bound the parameters, or give the prior some weight."
    INVALID_NUMBER = (
        "met a value that is not a number. A formula has left its domain: bound the parameters."
    )
    OVERDETERMINED = "has more equations than free variables. Free a variable or drop an equation."
    UNCONFIRMED = (
        "reported success, but its point does not satisfy this problem's equations "
        "or conditions for a minimum."
    )
    FAILED = "failed. Try another start, more time elements, or --method reduced."


@dataclass(frozen=True, eq=False)
class SolverExit:
    """This holds the point at which a solver stopped, and why.

    `multipliers` are those of the Lagrangian f + multipliers · g, whichever solver ran.
    """

    stop: Stop
    status: str  # in the solver's own words
    x: Array
    multipliers: Array | None = None
    iterations: int = 0
    history: list[Iterate] = field(default_factory=list)
    log: str = ""
    linear_solver: str | None = None  # if known

    @property
    def version(self) -> str | None:
        """The program's name and version in its own words, such as "Ipopt 3.14.19"."""
        found = _VERSION.search(self.log) or _VERSION.search(self.status)
        return " ".join(found.groups()) if found else None

    def message(self, solver: str) -> str:
        if self.stop is Stop.SOLVED:
            return f"{solver} {self.stop.value}"
        return f"{solver} {self.stop.value} [{self.status}] 'dsg-pyomo diagnose' may tell more."


def linear_solver_in(log: str) -> str | None:
    named = re.search(r"running with linear solver (\w+)", log)
    return named[1].lower() if named else None


def require_linear_solver(solver: str, log: str) -> None:
    """Refuse a linear solver that IPOPT knows by name, but whose library it could not load."""
    if missing := re.search(r"DYNAMIC_LIBRARY_FAILURE.*\s+Exception message: (.*)", log):
        raise InputError(
            f"{solver} cannot load the library of that linear solver: {missing[1].strip()}. "
            "IPOPT comes without HSL and Pardiso. Give the library's path in the option hsllib "
            "or pardisolib, or remove the option linear_solver."
        )


def ran_out_of_memory(log: str) -> bool:
    """Tell from the log whether memory ran out, as IPOPT's status names only the consequence.

    IPOPT retries after INFO(1) = −8 or −9 with more workspace, and says so if it gives up.
    """
    return bool(
        re.search(r"INFO\(1\) = ?-13\b|not able to obtain enough memory|std::bad_alloc", log)
    )
