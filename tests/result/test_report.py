"""What a result says about itself, as text, as HTML and as JSON."""

import json
import math
from dataclasses import replace
from xml.etree import ElementTree

import pytest
import sympy

import erm_gpu as erm
from erm_gpu import models
from erm_gpu.cli import main
from erm_gpu.integers import digits, from_json, readable, to_json

NAME = "$x$ <b>&\nline \x1b[31mRED\x07 \u202e量子"


def kink_ring():
    h = erm.Hamiltonian([2] * 6)
    for i in range(6):
        h.add_constraint([[0, 1, -sympy.Symbol("q"), 0]], [i, (i + 1) % 6])
    return h


def test_each_standing_has_its_own_words():
    exact, dense = erm.solve(models.aklt(4)), erm.solve(models.aklt(4), "dense")
    generic = erm.solve(kink_ring())
    provenance = replace(dense.provenance, standing="disputed", remark="One gave 4, and one gave 2.")
    disputed = erm.GroundSpace(replace(dense._solution, provenance=provenance))
    spaces = exact, generic, dense, disputed
    assert [x.standing for x in spaces] == ["exact", "generic", "numerical", "disputed"]
    assert [x.certainty.split()[0] for x in spaces] == ["Proved", "Generic:", "Numerical:", "Disputed:"]
    assert str(disputed).count("One gave 4") == 1


def test_the_command_prints_the_standing(capsys):
    assert main(["solve", "aklt", "--size", "4", "--method", "dense", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["standing"] == "numerical"


def test_a_free_symbol_leaves_a_count_and_no_states(tmp_path):
    space = erm.solve(kink_ring())
    space.save(tmp_path / "run.h5")
    for result in space, erm.load(tmp_path / "run.h5"):
        assert (result.degeneracy, result.standing, result.sector(sz=3).degeneracy) == (2, "generic", 1)
        for ask in result.state, result.sample, result.correlations, result.to_dense:
            with pytest.raises(erm.ErmError, match="free symbol q"):
                ask()
        report = result.verify()
        assert report.complete and not report.states_checked and "count alone" in str(report)


def test_names_stay_text():
    h = erm.Hamiltonian([2], name=NAME)
    h.add(erm.ops.projector("0", [0]))
    h.add(erm.ops.projector("1", [0]), name=NAME)
    space = erm.solve(h, "dense")
    assert str(space).replace("\n", "").isprintable()
    assert str(space).count(r"<b>&\nline \x1b[31mRED\x07 \u202e量子") == 2
    page = ElementTree.fromstring(f"<div>{space._repr_html_()}</div>")
    assert "".join(page.itertext()).count("$x$ <b>&") == 2


def test_a_notebook_gets_a_table_of_the_sectors():
    page = ElementTree.fromstring(f"<div>{erm.solve(models.aklt(4))._repr_html_()}</div>")
    rows = [[cell.text for cell in row] for row in page.find("table")]
    assert rows == [["spin", "multiplets", "states"], ["0", "1", "1"], ["1", "1", "3"]]


def test_integers_beyond_the_limit_of_python():
    huge = 7 * 10**5000 + 1
    assert digits(huge) == "7" + "0" * 4999 + "1"
    assert (readable(huge), readable(10**29)) == ("7.00000e+5000", str(10**29))
    assert from_json(to_json({"g": huge})) == {"g": huge}
    with pytest.raises(ValueError, match="limit"):
        str(huge)


def test_a_huge_count_is_readable_and_keeps_every_digit(tmp_path, capsys):
    h = erm.Hamiltonian([erm.Site("qudit", 100)] * 2250)
    space = erm.solve(h, "count")
    assert "g = 1.00000e+4500" in str(space) and f"ln g = {math.log(100):.8g} per site" in str(space)
    assert "e+4500" in repr(space) + repr(space.sectors) + repr(space.steps[-1])
    space.save(tmp_path / "run.h5")
    assert erm.load(tmp_path / "run.h5").degeneracy == 10**4500
    assert main(["info", str(tmp_path / "run.h5"), "--json"]) == 0
    assert from_json(capsys.readouterr().out)["degeneracy"] == 10**4500
    with pytest.raises(erm.MemoryLimitError, match="too many to list"):
        space.state(0)
