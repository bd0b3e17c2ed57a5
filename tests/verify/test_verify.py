"""`verify` passes right results, and fails wrong and incomplete ones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from oracles.diagonalization import embed, onto, random_system, unstable_chain

import erm_gpu as erm
from erm_gpu import lattices, models
from erm_gpu.cli import main
from erm_gpu.engines.base.solution import MPSStates
from erm_gpu.ops import Sz, projector


@pytest.mark.parametrize("method", ["dense", "exact"])
@pytest.mark.parametrize(
    "h",
    [
        models.plaquette(3, 3),
        models.aklt(30),
        models.toric_code(2, 3),
        models.kitaev_chain(12, "ring"),
        models.hard_squares(lattices.square(3, 3)),
        models.majumdar_ghosh(5, "ring"),
        erm.Hamiltonian([2, 3]),
    ],
    ids=lambda h: h.name,
)
def test_right_results_pass(h, method, backend):
    space = erm.solve(h, method, backend=backend)
    found = space.verify()
    assert found and str(found).startswith("Passed")
    assert found.residual < 1e-12 and found.orthonormality < 1e-12
    assert (found.complete, found.exact_degeneracy) == (True, space.degeneracy)


def test_unrecognised_floats_leave_completeness_open():
    found = erm.solve(random_system(0, terms=1).hamiltonian, "dense").state(0).verify()
    assert found.ok and found.complete is None and "not checked" in str(found)


@pytest.mark.parametrize("symmetry", ["none", "u1", "su2"])
def test_the_residual_is_that_of_the_dense_vectors(symmetry):
    for seed in range(4):
        system = random_system(seed, symmetry, is_complex=True, terms=1)
        space = erm.solve(system.hamiltonian, **system.options)
        h, rng = system.hamiltonian.copy(), np.random.default_rng(seed)
        vector = rng.normal(size=(system.dims[2] * system.dims[0], 2)) @ [1, 1j]
        h.add(term := onto(vector / np.linalg.norm(vector)), [2, 0])
        if space.degeneracy:
            found = space.verify(h)
            true = np.linalg.norm(embed(term, [2, 0], system.dims) @ system.kernel) / space.degeneracy**0.5
            assert not found and found.worst_term == 1
            assert 0.5 < found.residual / true < 2


@pytest.mark.parametrize("method", ["dense", "exact"])
def test_a_small_violation_fails(method):
    found = erm.solve(models.xxz_kink(8, 0.5), method).verify(models.xxz_kink(8, 0.5 + 1e-6))
    assert not found.ok and 1e-8 < found.residual < 1e-5


@pytest.mark.parametrize("method", ["dense", "exact"])
def test_missing_states_fail(method):
    pinned = models.aklt(6)
    pinned.add(1 - Sz(0))
    found = erm.solve(pinned, method).verify(models.aklt(6))
    assert (found.ok, found.complete, found.exact_degeneracy) == (False, False, 4)
    assert found.residual < 1e-12 and "FAILED" in str(found)


def test_a_violation_below_rounding_fails(tmp_path, capsys):
    h = models.xxz_kink(30, 0.5)
    h.add(projector("01", [0, 29]))
    with pytest.warns(erm.ErmWarning):
        space = erm.solve(h, "dense", order="natural")
    space.save(tmp_path / "run.h5")
    assert space.degeneracy == 31
    assert main(["verify", str(tmp_path / "run.h5"), "--json"]) == 1
    printed = json.loads(capsys.readouterr().out)
    assert (printed["ok"], printed["exact_degeneracy"]) == (False, 2)


@pytest.mark.parametrize(("factor", "field"), [(1.001, "orthonormality"), (np.nan, "residual")])
def test_spoiled_isometries_fail(factor, field):
    solution = erm.solve(models.aklt(6), "dense")._solution
    isometries = [dict(blocks) for blocks in solution.states.mps.isometries]
    isometries[3] = {irrep: factor * block for irrep, block in isometries[3].items()}
    states = MPSStates(replace(solution.states.mps, isometries=isometries))
    with np.errstate(invalid="ignore"):
        found = erm.GroundSpace(replace(solution, states=states)).verify()
    assert not found.ok and not getattr(found, field) < 1e-3


def test_mistakes():
    with pytest.raises(erm.ErmError, match="same dimensions"):
        erm.solve(models.aklt(4)).verify(models.aklt(5))
    with pytest.raises(erm.ErmError, match="count_only"):
        erm.solve(models.aklt(4), count_only=True).verify()


def test_states_that_drifted_fail_although_their_residual_is_small(tmp_path):
    with pytest.warns(erm.ErmWarning, match="Rounding errors grow"):
        space = erm.solve(unstable_chain(60, ends=[0]), "dense", order="natural")
    space.save(tmp_path / "run.h5")
    for report in space.verify(), erm.load(tmp_path / "run.h5").verify():
        assert report.residual < 1e-12 and report.forward_error > 1e-3 and not report.ok
        assert "FAILED" in str(report) and "Forward error" in str(report)


def test_a_disputed_count_fails():
    solution = erm.solve(models.aklt(4), "dense")._solution
    disputed = replace(solution, provenance=replace(solution.provenance, standing="disputed"))
    report = erm.GroundSpace(disputed).verify()
    assert not report.ok and "DISPUTED" in str(report)


def test_a_count_is_checked_by_a_second_route(tmp_path):
    space = erm.solve(models.hard_squares(erm.lattices.chain(80)), "count")
    space.save(tmp_path / "run.h5")
    report = erm.load(tmp_path / "run.h5").verify()
    assert (report.ok, report.exact_degeneracy, report.states_checked) == (True, 61305790721611591, False)
    assert "opposite order" in str(report)
    assert not space.verify(models.hard_squares(erm.lattices.chain(80, "ring"))).ok
