"""What a user would write instead: Numba finite volumes inside SciPy's least_squares.

Arguments: the folder of the cases, "flood" or "motorway", "godunov" or "muscl", and the cells.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from scipy.optimize import least_squares

compiled = njit(cache=True, fastmath=True, error_model="numpy")


@compiled
def flood_flux(u: float, xi: float) -> float:
    return u * u / (u * u + xi * (1 - u) ** 2)


@compiled
def road_flux(u: float, z: float, jam: float) -> float:
    return z * ((3 * u / jam) ** -7.5 + (1 - u / jam) ** -7.5) ** (-1 / 7.5)


@compiled
def half_slopes(u: Any, out: Any) -> None:
    """The monotonized central limiter."""
    for i in range(1, len(u) - 1):
        a, b = u[i] - u[i - 1], u[i + 1] - u[i]
        out[i] = 0.5 * (np.sign(a) + np.sign(b)) * min(abs(a), abs(b), abs(a + b) / 4)


@compiled
def flood_stage(u: Any, out: Any, xi: float, ratio: float, muscl: bool, work: Any) -> None:
    slopes, faces = work[0], work[1]
    if muscl:
        half_slopes(u, slopes)
    for i in range(len(u) - 1):  # all waves move to the right
        faces[i] = flood_flux(u[i] + slopes[i], xi)
    for i in range(1, len(u) - 1):
        out[i] = u[i] - ratio * (faces[i] - faces[i - 1])
    out[0], out[-1] = 1.0, out[-2]


@compiled
def flood(ratios: Any, cells: int, muscl: bool) -> Any:
    """The mean over the lines at t = 0.4."""
    mean, grid = np.zeros(cells + 2), np.linspace(0, 1, 200)
    for xi in ratios:
        speed = np.max(2 * xi * grid * (1 - grid) / (grid**2 + xi * (1 - grid) ** 2) ** 2)
        steps = int(0.4 * speed * cells / (0.6 if muscl else 0.9)) + 1
        u, v, w, work = (
            np.zeros(cells + 2),
            np.zeros(cells + 2),
            np.zeros(cells + 2),
            np.zeros((2, cells + 2)),
        )
        u[0], u[1:] = 1.0, 1e-30
        for _ in range(steps):
            flood_stage(u, v, xi, 0.4 * cells / steps, muscl, work)
            if muscl:
                flood_stage(v, w, xi, 0.4 * cells / steps, muscl, work)
                for i in range(cells + 2):
                    u[i] = 0.5 * (u[i] + w[i])
            else:
                u, v = v, u
        mean += u / len(ratios)
    return mean[1:-1]


@compiled
def road_stage(
    u: Any, out: Any, z: float, jam: float, ratio: float, muscl: bool, work: Any
) -> None:
    """Godunov's flux is the lesser of the demand and the supply."""
    slopes, demand, supply = work[0], work[1], work[2]
    critical = jam / (1 + 3 ** (7.5 / 8.5))
    capacity = road_flux(critical, z, jam)
    if muscl:
        half_slopes(u, slopes)
    for i in range(len(u)):
        left, right = u[i] - slopes[i], u[i] + slopes[i]
        demand[i] = road_flux(right, z, jam) if right < critical else capacity
        supply[i] = road_flux(left, z, jam) if left > critical else capacity
    for i in range(1, len(u) - 1):
        out[i] = u[i] - ratio * (min(demand[i], supply[i + 1]) - min(demand[i - 1], supply[i]))


@compiled
def road(z: float, jam: float, cells: int, muscl: bool, ends: Any, start: Any, places: Any) -> Any:
    """The flow at each minute and place."""
    x = (np.arange(cells + 2) - 0.5) * 5 / cells
    u = np.interp(x, start[:, 0], start[:, 1])
    v, w, work, flows = u.copy(), u.copy(), np.zeros((3, cells + 2)), np.zeros((40, len(places)))
    steps = int(3 * z / jam * cells / 5 / (0.6 if muscl else 0.9)) + 1
    for minute in range(40):
        for step in range(steps):
            data = ends[minute] + (step + 0.5) / steps * (ends[minute + 1] - ends[minute])
            u[0] = v[0] = data[1]
            u[-1] = v[-1] = data[2]
            road_stage(u, v, z, jam, cells / 5 / steps, muscl, work)
            if muscl:
                road_stage(v, w, z, jam, cells / 5 / steps, muscl, work)
                for i in range(1, cells + 1):
                    u[i] = 0.5 * (u[i] + w[i])
            else:
                u, v = v, u
        for k, density in enumerate(np.interp(places, x, u)):
            flows[minute, k] = road_flux(density, z, jam)
    return flows


def main(folder: str, case: str, scheme: str, count: str) -> None:
    def table(name: str) -> Any:
        return np.loadtxt(Path(folder) / f"{name}.csv", delimiter=",", skiprows=1)

    cells, muscl = int(count), scheme == "muscl"
    if case == "flood":
        x, measured = table("buckley-leverett").T
        centres, lines = (np.arange(cells) + 0.5) / cells, (np.arange(80) + 0.5) / 80

        def residuals(p: Any) -> Any:
            return (
                np.interp(x, centres, flood(p[0] + (p[1] - p[0]) * lines, cells, muscl)) - measured
            )

        names, guess, bounds = ("left", "right"), [0.25, 0.9], ([0.05, 0.05], [3, 3])
    else:
        data, ends, start = table("motorway"), table("motorway-ends"), table("motorway-start")
        places, measured = np.unique(data[:, 1]), data[np.lexsort(data.T[1::-1]), 2]

        def residuals(p: Any) -> Any:
            return road(p[0], p[1], cells, muscl, ends, start, places).ravel() - measured

        names, guess, bounds = ("z", "jam"), [160, 500], ([100, 380], [400, 800])
    found = least_squares(residuals, guess, bounds=bounds, diff_step=1e-3, x_scale=guess, ftol=1e-4)
    print(json.dumps({"estimate": dict(zip(names, found.x, strict=True))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
