"""The estimate of the forward error lies above the true error, and costs little where nothing grows."""

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import models, ops
from erm_gpu.engines.dense.diagnostics import error_of_states
from erm_gpu.measure import forward_error
from erm_gpu.mps.open_mps import OpenMPS
from erm_gpu.mps.structure import structures_of
from erm_gpu.symmetry.symmetry import charge_symmetry

UP, DOWN = np.array([2, 1]), np.array([1, -2])


def tilting_chain(ratios):
    """Its one ground state has <Z> = 0.6 on every site. Each bond multiplies an error by its ratio."""
    h = erm.Hamiltonian([2] * (len(ratios) + 1))
    for site, ratio in enumerate(ratios):
        vector = np.kron(UP, DOWN) - ratio * np.kron(DOWN, UP)
        h.add(np.outer(vector, vector), [site, site + 1])
    h.add(np.outer(DOWN, DOWN), [0])
    return h


def solve(ratios, precision="double"):
    return erm.solve(tilting_chain(ratios), "dense", order="natural", precision=precision)


@pytest.fixture
def measured(monkeypatch):
    """One entry for each step that is taken a second time."""
    steps, refine = [], forward_error._refine
    monkeypatch.setattr(forward_error, "_refine", lambda *given: steps.append(1) or refine(*given))
    return steps


@pytest.mark.parametrize(("precision", "bonds"), [("double", 12), ("double", 27), ("single", 9)])
def test_the_estimate_is_above_the_true_error_and_not_far(precision, bonds):
    space = solve(np.random.default_rng(0).uniform(1.8, 2.2, bonds), precision)
    error = np.abs(space.expectations(map(ops.Z, range(bonds + 1))) - 0.6).max() / 2
    assert error < error_of_states(space._solution).size < 1e3 * error


@pytest.mark.parametrize(
    ("precision", "ratios"),
    [
        ("single", [2] * 29),
        ("double", [0.5] * 200 + [2] * 45),
        ("double", [2, 0.5] * 100 + [2] * 45 + [0.5, 2] * 20),
        ("single", [1 + 1 / 24] * 260),
    ],
    ids=["single", "at the end", "a break in the period", "slowly"],
)
def test_growth_is_found_wherever_it_is(precision, ratios):
    with pytest.warns(erm.ErmWarning, match="Rounding errors grow"):
        space = solve(ratios, precision)
    error = error_of_states(space._solution)
    assert error.size > error.tolerance


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    ("h", "most"),
    [(models.aklt(400), 100), (models.hq_chain(40, 0.7), 32), (models.plaquette(4, 4), 0)],
    ids=["AKLT", "H_Q", "plaquettes"],
)
def test_well_posed_models_are_measured_in_part(h, most, precision, measured):
    solution = erm.solve(h, "dense", precision=precision)._solution
    measured.clear()
    error = error_of_states(solution)
    assert 0 < error.size < error.tolerance and len(measured) <= most


def test_a_sweep_through_vectors_that_cancel():
    """Two basis vectors differ by ε, and the state is their difference."""
    symmetry, tiny = charge_symmetry([], [2, 2]), 1e-12
    trivial = symmetry.group.trivial
    structures = structures_of(symmetry, [0, 1], [{trivial: 2}, {trivial: 1}])
    blocks = np.array([[1, 1], [0, tiny]]), np.array([[1.0], [-1], [0], [0]])
    mps = OpenMPS(symmetry, [0, 1], structures, [{trivial: x} for x in blocks], np.dtype(float))
    log_weights = np.log([2**0.5 / tiny, 1 / tiny])
    assert forward_error.sweep_error(mps, log_weights, 1e-16) == pytest.approx(2**0.5 * 1e-4, rel=1e-3)
    blocks[0][1, 1] = 0
    assert forward_error.sweep_error(mps, log_weights, 1e-16) == 1
