import subprocess
import sys

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu import plots

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture(scope="module")
def triplet():
    return erm.solve(erm.models.plaquette(4, 4), method="dense").sector(spin=1, sz=1)


def curves(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_steps_of_the_ferromagnet():
    found = curves(plots.steps(erm.solve(erm.models.ferromagnet(erm.lattices.chain(5)))))
    assert found["$g_l$"].tolist() == [[l, l + 1] for l in range(1, 6)]
    assert found["$h_l$"][:, 1].tolist() == [2, 4, 6, 8, 10]


def test_a_frustrated_run_shows_its_zero():
    figure = plots.steps(erm.solve(erm.models.majumdar_ghosh(7, "ring")))
    assert curves(figure)["$g_l$"][-1, 1] == 0 >= figure.axes[0].get_ylim()[0]


def test_correlations_go_round_the_torus(triplet):
    distance, value = curves(plots.correlations(triplet, "pm", reference=5))["real part"].T
    assert value[distance == 1] == pytest.approx([-0.11875] * 4)
    assert value[distance == 2] == pytest.approx([0.0775] * 2)


def test_complex_correlations_show_both_parts():
    h = erm.Hamiltonian([2, 2])
    h.add(np.eye(4) - np.outer([0, 1, 1j, 0], [0, 1, -1j, 0]) / 2, [0, 1])
    assert curves(plots.correlations(erm.solve(h), "+-"))["imaginary part"][0] == pytest.approx([1, 0.5])


def test_a_map_is_drawn_on_the_given_axis(triplet):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert plots.structure_factor(triplet, "pm", ax=right) is figure
    assert not left.collections
    assert right.collections[0].get_array()[2, 2] == pytest.approx(1.185)
    assert "g = 1 of 17" in right.get_title()


def test_a_chain_gets_a_curve():
    figure = plots.structure_factor(erm.solve(erm.models.ferromagnet(erm.lattices.chain(4, "ring"))))
    (found,) = curves(figure).values()
    assert np.allclose(found.T, [[0, 0.5, 1, 1.5, 2], [1 / 2, 1 / 6, 1 / 6, 1 / 6, 1 / 2]])


def test_an_unknown_kind_is_refused(triplet):
    with pytest.raises(erm.ErmError, match="Unknown correlator 'bond'"):
        plots.correlations(triplet, "bond")


def test_pyplot_is_left_alone():
    code = (
        "import io, sys, erm_gpu as erm;"
        "h = erm.Hamiltonian([2, 2], name=r'$\\oops$');"
        "erm.plots.steps(erm.solve(h, method='dense')).savefig(io.BytesIO());"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
