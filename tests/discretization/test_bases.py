import numpy as np
import pytest
from scipy import integrate, special, stats

import dsg_pyomo as dsg
from dsg_pyomo.discretization.mesh.random_bases import OrthonormalBases
from dsg_pyomo.laws.named import Beta, Normal, Uniform
from tests.cases import small

LAWS = [
    (Uniform(), stats.uniform()),
    (Normal(), stats.norm()),
    (Beta(2, 5), stats.beta(2, 5)),
    (Beta(0.5, 0.7), stats.beta(0.5, 0.7)),
]


@pytest.mark.parametrize(("law", "reference"), LAWS)
def test_each_element_has_the_gauss_rule_of_its_conditional_law(law, reference):
    shares = np.linspace(0, 1, 5)
    rule, edges = OrthonormalBases(law, shares, 3).gauss(3), reference.ppf(shares)
    for element, (z, weights) in enumerate(zip(*rule, strict=True)):
        for power in range(6):
            moment, _ = integrate.quad(
                lambda s, power=power: s**power * reference.pdf(s), *edges[element : element + 2]
            )
            assert weights @ z**power == pytest.approx(4 * moment, rel=1e-7)


def test_one_normal_element_has_the_hermite_nodes():
    z, _ = OrthonormalBases(Normal(), np.array([0, 1]), 9).gauss(9)
    assert z[0] == pytest.approx(special.roots_hermitenorm(9)[0], abs=1e-12)


def test_coefficients_are_in_the_orthonormal_legendre_bases():
    """On one cell and one element, x·ξ = (½ + ψ_1/√12)(φ_1/√3)."""
    overrides = {
        "equation.flux": "0 * xi * u",
        "equation.initial": "x * xi",
        "equation.end_time": 1e-9,
    }
    mesh = {"cells": 1, "degree": 1, "random_elements": 1, "random_degree": 2, "viscosity": 1e-9}
    solution = dsg.simulate(small("advection-sine", overrides | {"discretization": mesh}))
    expected = [[0, 0.5 / np.sqrt(3), 0], [0, 1 / 6, 0]]
    assert solution.coefficients[0, 0] == pytest.approx(np.array(expected), abs=1e-14)


@pytest.mark.parametrize(
    ("initial", "mass"),
    [
        ("where(0.413 < x < 0.6071, 1, 0)", 0.1941),
        ("where(abs(x - 0.30001) < 1e-6, 1e6, 0)", 2.0),
        ("where(x < 0.51 + xi/10, 1, 0)", 0.51),
        ({"x": [0, 0.33, 0.33, 1], "value": [0, 1, 3, 3]}, 0.165 + 2.01),
    ],
)
def test_jumps_inside_cells_are_projected_exactly(initial, mass):
    solution = dsg.simulate(small("advection-sine", {"equation.initial": initial}))
    assert solution.coefficients[:, :, 0, 0].mean() == pytest.approx(mass, rel=1e-9)


def test_a_value_on_an_interface_is_the_average_of_the_traces():
    overrides = {"equation.initial": "where(x < 0.5, 1, 3)", "equation.end_time": 1e-12}
    solution = dsg.simulate(small("advection-sine", overrides))
    assert solution.mean([0, 0.49, 0.5, 1]) == pytest.approx([2, 1, 2, 2])
