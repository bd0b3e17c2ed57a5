from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu.cli.catalogue import CATALOGUE, build


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_model_is_frustration_free_by_default_and_takes_its_boundaries(name):
    assert erm.solve(build(name, None, None, {})).frustration_free
    names = {build(name, None, boundary, {}).name for boundary in CATALOGUE[name].boundaries}
    assert len(names) == len(CATALOGUE[name].boundaries)


def test_settings():
    angle, cosine = (
        build("HQ_chain", "5", None, {"Q": "pi/3"}),
        build("hq-chain", "5", None, {"cos-q": "1/2"}),
    )
    np.testing.assert_array_equal(angle.terms[0].matrix, cosine.terms[0].matrix)
    exact = build("xxz-kink", "3", None, {"q": "1 + 1e-9"}).terms[0].operator.exact.matrix
    assert exact[1, 2] / exact[1, 1] == -Fraction(10**9 + 1, 10**9)
    assert build("aklt-graph", "2 X 2", "torus", {"lattice": "Honeycomb"}).dims == (4,) * 8
    assert len(build(str(Path(__file__).parents[2] / "examples" / "kink.toml"), "7", None, {}).sites) == 7


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("plaquete", None, None, {}), "Did you mean 'plaquette'"),
        (("missing.toml", None, None, {}), "Cannot read missing.toml"),
        (("plaquette", "6", None, {}), "two lengths"),
        (("aklt", "6x6", None, {}), "one length"),
        (("aklt", "0", None, {}), "at least 1"),
        (("aklt", None, "torus", {}), "Unknown boundary"),
        (("aklt", None, None, {"q": "1"}), "Unknown parameter"),
        (("steane-code", "7", None, {}), "fixed size"),
        (("toric-code", None, "open", {}), "no choice of boundary"),
        (("hq-chain", None, None, {"q": "1", "cos_q": "1"}), "exactly one"),
        (("hq-chain", None, None, {"q": "2j"}), "real number"),
        (("hq-chain", None, None, {"q": "open('x')"}), "Cannot set q"),
        (("generic-chain", None, None, {"rank": "1.5"}), "integer"),
    ],
)
def test_mistakes(arguments, cause):
    with pytest.raises(erm.ErmError, match=cause):
        build(*arguments)
