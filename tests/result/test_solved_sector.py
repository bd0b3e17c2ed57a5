"""A result that holds one sector: its report, its selections, its file and its checks."""

import json

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import models
from erm_gpu.cli import main
from erm_gpu.ops import S, Sz, c, n

METHODS = ["dense", "exact"]


def hubbard():
    """Four sites, with no double occupancy and one orbital empty."""
    h = erm.Hamiltonian([erm.Site.spinful_fermion()] * 4)
    for spin in "up", "down":
        h.add_constraint(c(0, spin) + 2 * c(1, spin) - c(3, spin))
    for i in range(4):
        h.add(n(i, "up") * n(i, "down"))
    return h


@pytest.mark.parametrize("method", METHODS)
def test_the_report_and_the_file_name_the_sector(method, tmp_path, capsys):
    space = erm.solve(models.plaquette(4, 4), method, sector={"spin": 1, "sz": 1})
    space.save(tmp_path / "run.h5")
    for result in space, erm.load(tmp_path / "run.h5"):
        assert str(result).startswith("Frustration free: g = 1 in the sector spin = 1, Sz = 1")
        assert result.expectation(Sz(0) @ Sz(4)) == pytest.approx(-0.0425)
        assert result.sector(spin=1).degeneracy == 1
        with pytest.raises(erm.ErmError, match="spin = 0 was not solved"):
            result.sector(spin=0)
        report = result.verify()
        assert (report.ok, report.complete, report.exact_degeneracy) == (True, True, 1)
    assert main(["info", str(tmp_path / "run.h5"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sector"] == {"spin": 1, "Sz": 1}


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_sector_is_no_frustration(method, tmp_path):
    space = erm.solve(models.aklt(6), method, sector={"Sz": 3})
    space.save(tmp_path / "run.h5")
    for result in space, erm.load(tmp_path / "run.h5"):
        assert (result.degeneracy, result.frustration, result.frustration_free) == (0, None, None)
        assert "Sz = 3" in str(result) and "frustrat" not in (str(result) + result._repr_html_()).lower()
        assert result.verify().complete
        with pytest.raises(erm.ErmError, match="no ground state has"):
            result.expectation(Sz(0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sector", [{"N": 2, "spin": 0}, {"N": 2, "spin": 1}, {"spin": 0.5, "Sz": -0.5}])
def test_one_spin_of_fermions(method, sector, tmp_path):
    alone, selected = erm.solve(hubbard(), method, sector=sector), erm.solve(hubbard()).sector(**sector)
    alone.save(tmp_path / "run.h5")
    for result in alone, erm.load(tmp_path / "run.h5"):
        assert result.degeneracy == selected.degeneracy > 0
        assert {x.spin for x in result.sectors} == {sector["spin"]}
        assert result.expectation(S(0) @ S(2)) == pytest.approx(selected.expectation(S(0) @ S(2)))
        assert np.allclose(np.linalg.svd(result.overlap(selected), compute_uv=False), 1)
        assert result.verify().ok


def test_a_spin_within_a_solved_charge():
    space = erm.solve(models.plaquette(4, 4), sector={"Sz": 0})
    assert [space.sector(spin=spin).degeneracy for spin in range(3)] == [14, 1, 0]


def test_verifying_a_sector_against_another_hamiltonian():
    space = erm.solve(models.aklt(6), sector={"Sz": 0})
    assert space.verify(models.aklt(6)).complete
    report = space.verify(models.aklt(6, "ring"))
    assert (report.ok, report.exact_degeneracy) == (False, 1)


@pytest.mark.parametrize(
    ("first", "second"), [({"Sz": 0}, {"Sz": 1}), ({"Sz": 0}, None), (None, {"Sz": 0})], ids=str
)
def test_a_checkpoint_of_another_sector_is_refused(first, second, tmp_path):
    def solve(sector):
        return erm.solve(models.aklt(6), "dense", "u1", sector=sector, checkpoint=tmp_path)

    count = solve(first).degeneracy
    with pytest.raises(erm.ErmError, match="another sector"):
        solve(second)
    assert solve(first).degeneracy == count
