"""The finite-volume solver against exact solutions."""

import re

import numpy as np
import pytest
from scipy import integrate, special

from dsg_pyomo.reference import layout
from tests.cases import rates
from tests.reference.solving import INFLOW, solved, solver_of, steps_of

X = np.linspace(0, 1, 201)
RING = {"domain": [0, 1], "boundary": "periodic"}

# u = 1 + ½ sin θ with θ = 2π (x − t), and the derivatives that the sources need.
U, UX = "(1 + sin(2*pi*(x - t)) / 2)", "(pi * cos(2*pi*(x - t)))"
UXX = "(-2 * pi^2 * sin(2*pi*(x - t)))"
LEFT, RIGHT = U.replace("x", "0"), U.replace("x", "1")
MANUFACTURED = {
    "a ring": RING | {"flux": "u^2 / 2", "source": f"({U} - 1) * {UX}"},
    "waves both ways": RING | {"flux": "(u - 1)^2", "source": f"(2 * {U} - 3) * {UX}"},
    "a flux in x and t": {
        "flux": "(1 + x * t) * u",
        "source": f"t * {U} + x * t * {UX}",
        "boundary": {"left": LEFT, "right": "outflow"},
    },
    "a flow to the left": {
        "flux": "-u",
        "source": f"-2 * {UX}",
        "boundary": {"left": "outflow", "right": RIGHT},
    },
    "stiff diffusion between given values": {
        "flux": "u",
        "diffusion": "1 + x + t",
        "source": f"-{UX} - (1 + x + t) * {UXX}",
        "boundary": {"left": LEFT, "right": RIGHT},
    },
    "stiff diffusion on a ring": RING | {"flux": "u", "diffusion": "2", "source": f"-2 * {UXX}"},
    "given fluxes": {
        "flux": "u^2 / 2",
        "diffusion": "0.1",
        "source": f"({U} - 1) * {UX} - 0.1 * {UXX}",
        "boundary": {
            side: {"flux": f"{U}^2 / 2 - 0.1 * {UX}".replace("x", place)}
            for side, place in (("left", "0"), ("right", "1"))
        },
    },
    "a storage": {
        "storage": "u + (1 + x) * u^1.5",
        "flux": "u",
        "source": f"-1.5 * (1 + x) * sqrt({U}) * {UX}",
        "boundary": {"left": LEFT, "right": "outflow"},
    },
    "a fast exchange with two states": {  # s = r = u
        "flux": "u",
        "source": "1e4 * (s - u)",
        "immobile": {
            "s": {"rate": f"1e4 * (u - s) + 300 * (r - s) - {UX}", "initial": "u"},
            "r": {"rate": f"300 * (s - r) - {UX}", "initial": "u"},
        },
        "boundary": {"left": LEFT, "right": "outflow"},
    },
}


@pytest.mark.parametrize("name", MANUFACTURED)
def test_a_manufactured_solution_shows_order_two(name):
    equation = {"domain": [0, 1], "initial": "1 + sin(2*pi*x) / 2"} | MANUFACTURED[name]
    exact = 1 + np.sin(2 * np.pi * (X - 0.4)) / 2
    errors = [np.abs(solved(equation, 0.4, X, n) - exact).mean() for n in (32, 256)]
    assert rates(errors) / 3 > 1.9
    assert errors[1] < 1e-4


def envelope(flux, left, right, ratios):
    """Osher's formula for the entropy solution of a Riemann problem, at these x / t."""
    u = np.linspace(left, right, 2001)
    return u[np.argmin(np.sign(right - left) * (flux(u) - ratios[:, None] * u), axis=1)]


@pytest.mark.parametrize(
    ("flux", "left", "right", "time"),
    [
        ("u**2 / 2", 1, 0, 0.4),
        ("u**2 / 2", -1, 1, 0.3),
        ("u * (1 - u)", 0.3, 0.9, 1),
        ("u**2 / (u**2 + 0.05 * (1 - u)**2)", 1, 0, 0.15),
        ("u**3", 1, -1, 0.15),
        ("(u**2 - 1) * (u**2 - 4) / 4", 2, -2, 0.4),
        ("(u**2 - 1) * (u**2 - 4) / 4", -3, 3, 0.02),
    ],
)
def test_riemann_problems_converge_to_the_entropy_solution_within_their_range(
    flux, left, right, time
):
    ends = {"left": str(left), "right": str(right)}
    equation = {"flux": flux, "initial": f"where(x < 0.5, {left}, {right})", "boundary": ends}
    x = (np.arange(3000) + 0.5) / 3000
    exact = envelope(lambda u: eval(flux), left, right, (x - 0.5) / time)
    for cells in (128, 1024):
        solver = solver_of(equation | {"domain": [0, 1]}, time, x, cells)
        found = solver({"unused": np.ones(1)})[0, 0]
        assert np.abs(found - exact).mean() < abs(left - right) / cells
        means = final_means(solver)[0]
        assert min(left, right) - 1e-12 <= means.min() <= means.max() <= max(left, right) + 1e-12


def final_means(solver):
    """The cell means of what each state conserves, [state, cell], at the last reading."""
    job = solver.job({"unused": np.ones(4)}, 4)
    solver.run(job)
    return job.work[job.rows[layout.BASE], 4 * layout.GHOSTS :: 4][:, : job.cells]


@pytest.mark.parametrize(
    "terms",
    [
        {"flux": "u^2 / 2"},
        {"flux": "u", "diffusion": "5 * (1 + x)"},
        {"flux": "u", "diffusion": "0.1", "storage": "u + 3 * u^0.6"},
        {
            "flux": "u",
            "source": "1e5 * (s - 20 * u)",
            "immobile": {
                "s": {"rate": "1e5 * (20 * u - s) + 50 * (r - s)"},
                "r": {"rate": "50 * (s - r)"},
            },
        },
    ],
    ids=["shock", "diffusion", "freundlich", "exchange"],
)
def test_mass_is_conserved_to_rounding(terms):
    fed = {"left": {"flux": "where(t < 0.3, 0.5, 0)"}, "right": {"flux": "0"}}
    held = final_means(solver_of(INFLOW | terms | {"boundary": fed}, 0.8, 0.5, 64))
    assert held.sum() / 64 == pytest.approx(0.15, rel=1e-11)
    if "storage" not in terms:
        ring = RING | terms | {"initial": "where(x < 0.3, 1, 0)"}
        assert final_means(solver_of(ring, 2, 0.5, 64)).sum() / 64 == pytest.approx(0.3, rel=1e-11)


def test_a_layer_thinner_than_a_cell_holds_its_mass():
    layered = INFLOW | {"storage": "where(0.412 < x < 0.419, 100, 1) * u", "flux": "u"}
    t = np.linspace(0, 6, 601)
    delay = integrate.trapezoid(1 - solved(layered, t, 1, 32), t)
    assert delay == pytest.approx(1 + 99 * 0.007, rel=2e-3)


def test_layers_of_diffusion_act_in_series():
    ends = {"left": "1", "right": "0"}
    wall = INFLOW | {"flux": "0", "diffusion": "where(x < 0.37, 1, 0.01)", "boundary": ends}
    found = solved(wall, 1e4, [0, 0.2, 0.37, 0.9], 32, {"quantity": "flux"})
    assert found == pytest.approx(1 / (0.37 + 0.63 / 0.01), rel=1e-4)


def test_a_stiff_bed_follows_anzelius_in_few_steps():
    bed = INFLOW | {
        "flux": "1000 * u",
        "source": "0.1 * (s - 1e5 * u)",
        "immobile": {"s": {"rate": "0.1 * (1e5 * u - s)"}},
    }
    t = np.linspace(10, 200, 20)
    exact = 1 - special.chndtr(2 * 10, 2, 2 * 0.1 * (t - 1e-3))
    assert solved(bed, t, 1, 64) == pytest.approx(exact, abs=3e-4)
    assert steps_of(bed, t, 1, 64) < 500  # explicit ones would be 3e7


def test_a_long_record_costs_few_more_steps_than_a_short_one():
    column = INFLOW | {"flux": "u", "diffusion": "0.01"}
    assert steps_of(column, 1e6, 1, 64) < steps_of(column, 2, 1, 64) + 60


def test_the_amount_taken_up_grows_as_the_root_of_time():
    sample = INFLOW | {"flux": "0", "diffusion": "0.01"}
    t = np.array([0.5, 1, 4])
    found = solved(sample, t, 0, 256, {"quantity": "flux", "cumulative": True})
    assert found == pytest.approx(2 * np.sqrt(0.01 * t / np.pi), rel=2e-3)


@pytest.mark.parametrize(
    ("feed", "amount"),
    [
        ("where(500 < t < 500.001, 1000, 0)", 1),
        ("exp(-(t - 500)^2)", np.sqrt(np.pi)),
        ({"t": [0, 500, 500.5, 501, 501, 1000], "value": [0, 0, 2, 2, 0, 0]}, 1.5),
    ],
    ids=["jump", "smooth", "table"],
)
def test_no_step_passes_over_a_brief_feed(feed, amount):
    column = INFLOW | {"flux": "u", "boundary": {"left": feed, "right": "outflow"}}
    found = solved(column, 1000, 1, 64, {"cumulative": True})
    assert found == pytest.approx(amount, rel=5e-3)


def test_each_lane_has_its_own_jumps_in_x_and_t():
    equation = {
        "storage": "where(x < edge, 1, 3) * u",
        "flux": "u",
        "initial": "where(x < start, 1, 0)",
        "domain": [0, 1],
        "boundary": {"left": "where(t < stop, 1, 0)", "right": "outflow"},
    }
    lanes = dict(
        zip(["edge", "start", "stop"], np.random.default_rng(0).random((3, 11)), strict=True)
    )
    found = solver_of(equation, 8, 1, 64, {"cumulative": True}, list(lanes))(lanes)[:, 0, 0]
    stored = lanes["start"] + 2 * np.maximum(lanes["start"] - lanes["edge"], 0)
    assert found == pytest.approx(stored + lanes["stop"], rel=5e-3)


def test_a_lane_without_a_solution_spares_the_others():
    equation = RING | {"flux": "0", "source": "rate * u^2", "initial": "1"}
    lanes = {"rate": np.array([-1.0, 0.5, np.nan, 5])}  # the last blows up at t = 0.2
    found = solver_of(equation, 1, 0.5, 32, unknowns=["rate"])(lanes)[:, 0, 0]
    assert found == pytest.approx([0.5, 2, np.nan, np.nan], rel=1e-3, nan_ok=True)


def test_a_solve_ends_when_its_work_is_spent():
    endless = RING | {"flux": "1e9 * u", "initial": "sin(2*pi*x)", "source": "cos(1e8 * t)"}
    solver = solver_of(endless, 1, 0.5, 32, work=1e5)
    assert np.isnan(solver({"unused": np.ones(1)})).all()
    assert 0 <= solver.work.left < 200


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("sin(a) * cos(3 * a) + tan(a / 2)", lambda a: np.sin(a) * np.cos(3 * a) + np.tan(a / 2)),
        ("exp(-a) * log(a) + sqrt(a)", lambda a: np.exp(-a) * np.log(a) + np.sqrt(a)),
        (
            "tanh(a) + erf(a) - erfc(2 * a)",
            lambda a: np.tanh(a) + special.erf(a) - special.erfc(2 * a),
        ),
        ("a^-2.5 + a^7 + a^-2 + 2^a", lambda a: a**-2.5 + a**7 + a**-2.0 + 2**a),
        ("abs(a - 1) * min(a, 1.2) + max(-a, -1)", lambda a: abs(a - 1) * min(a, 1.2) - min(a, 1)),
    ],
)
def test_the_tape_computes_every_operation(formula, function):
    growing = RING | {"flux": "0", "initial": "0", "source": re.sub(r"\ba\b", "(t + 0.5)", formula)}
    exact = integrate.quad(function, 0.5, 1.5, points=[1, 1.2])[0]
    assert solved(growing, 1, 0.5, 512) == pytest.approx(exact, rel=1e-7)
