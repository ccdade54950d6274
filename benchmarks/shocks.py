"""Fits with shocks and no mesh stated: against a user's own script."""

from .fits import CASES
from .measure import Process, peer, report, warm

# The least-squares fits of the exact solutions, and of Godunov's scheme on 800 cells.
REFERENCES = {
    "buckley-leverett": {"left": (0.302, 0.004), "right": (0.700, 0.005)},
    "motorway": {"z": (178.0, 6.0), "jam": (444.0, 17.0)},
}
_NAMES = {"buckley-leverett": "Buckley-Leverett", "motorway": "Motorway"}
_CELLS = (50, 100, 200, 400, 800, 1600, 3200)
_ACCURATE = 0.5  # standard errors; ours are closer


def against_finite_volumes() -> None:
    """The peer gets the coarsest mesh that is accurate, and is not charged for finding it."""
    for case, name in (
        (("buckley-leverett", "flood"), ("motorway", "motorway")) if CASES.exists() else ()
    ):
        ours, found = _fit(case, "finite-volume", repeats=3), []
        for scheme, title in (("godunov", "Godunov"), ("muscl", "MUSCL")):
            peer("finite_volumes", CASES, name, scheme, 10)  # compiles
            for cells in _CELLS:
                run = peer("finite_volumes", CASES, name, scheme, cells)
                if _errors_off(run, case) <= _ACCURATE:
                    found.append((run.processor_seconds, f"{title} on {cells} cells"))
                    break
                if run.processor_seconds > 4 * ours.processor_seconds:  # the next is slower still
                    break
        what = f"{_NAMES[case]}, against a script of one's own"
        if not found:
            print(f"| {what} | no accurate peer | | {run.estimate} |")
            continue
        seconds, mesh = min(found)
        detail = f"{ours.processor_seconds:.1f} processor seconds; {seconds:.1f} by {mesh}"
        report(what, seconds / ours.processor_seconds, "× as fast", detail, least=2)


def _fit(case: str, method: str, repeats: int = 1) -> Process:
    return warm("identify", CASES / f"{case}.toml", f"--method={method}", repeats=repeats)


def _errors_off(run: Process, case: str) -> float:
    return max(
        abs(run.estimate[k] - value) / error for k, (value, error) in REFERENCES[case].items()
    )
