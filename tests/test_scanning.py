import csv
import io
from decimal import Decimal
from fractions import Fraction

import pytest

import erm_gpu as erm
from erm_gpu import models
from erm_gpu.integers import from_json


def test_a_scan_goes_on_past_a_point_that_fails():
    def ring(length):
        if length == 5:
            raise ValueError("=not five")
        return models.majumdar_ghosh(length, "ring")

    seen = []
    found = erm.scan(ring, [0, 5, 6, 7, 8], on_row=seen.append)
    assert found.degeneracies == [None, None, 2, 0, 2]
    assert list(found) == seen
    assert found[1].error == "ValueError: =not five"
    assert found[2].parameters == {"length": 6}
    assert found[2].entropy_per_site == pytest.approx(0.6931472 / 6)
    assert str(found).splitlines()[2].split()[:3] == ["5", "-", "failed"]


def test_every_combination_of_named_arguments_and_the_options_of_a_solve():
    values = {"length": [4, 6], "q": [1, Fraction(-1, 2)], "boundary": ["ring"]}
    assert erm.scan(models.xxz_kink, values).degeneracies == [5, 2, 7, 2]
    found = erm.scan(models.xxz_kink, values, sector={"Sz": 0}, method="count")
    assert [(row.degeneracy, row.method) for row in found] == [(1, "count"), (0, "count")] * 2
    assert [row["q"] for row in csv.DictReader(io.StringIO(found.to_csv()))] == ["1", "-1/2"] * 2


def test_ctrl_c_keeps_the_rows_so_far():
    def chain(length):
        if length == 4:
            raise KeyboardInterrupt
        return models.temperley_lieb(length)

    with pytest.warns(erm.ErmWarning, match="after 2 of 5"):
        found = erm.scan(chain, range(2, 7))
    assert (found.degeneracies, found.interrupted) == ([8, 21], True)


def test_csv_json_and_plots_keep_every_digit_and_text_stays_text():
    found = erm.scan(
        lambda n, tag: erm.Hamiltonian([1000] * n),
        {"n": [2, 1500], "tag": ["=1+$x^$", "b"]},
        method="count",
        symmetry="none",
    )
    rows = list(csv.DictReader(io.StringIO(found.to_csv())))
    assert (Decimal(rows[2]["degeneracy"]), rows[2]["tag"]) == (10**4500, "'=1+$x^$")
    assert from_json(found.to_json())["rows"][2]["degeneracy"] == 10**4500
    assert "1.00000e+4500" in str(found)
    figure, picture = found.plot(), io.BytesIO()
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[2, 6], [1500, pytest.approx(4500)]]
    figure.savefig(picture, format="svg")
    assert rows[2]["degeneracy"] in picture.getvalue().decode()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((models.aklt(4), [4]), {}, "needs a function"),
        ((models.aklt, 4), {}, "list or a range"),
        ((models.aklt, {"length": []}), {}, "values of length"),
        ((models.aklt, [4]), {"metod": "count"}, "Did you mean 'method'"),
    ],
)
def test_mistakes(arguments, options, message):
    with pytest.raises(erm.ErmError, match=message):
        erm.scan(*arguments, **options)
