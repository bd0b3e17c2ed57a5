import shutil
from pathlib import Path

import numpy as np
import pytest

import erm_gpu as erm

DATA = Path(__file__).parents[1] / "data"


def test_a_checkpoint_of_format_1_keeps_its_charges(tmp_path):
    """Release 0.1 wrote it for this solve, up to step 6, when the orbitals had no charge K."""
    folder, steps = shutil.copytree(DATA / "checkpoint-1-laughlin", tmp_path / "copy"), []
    h = erm.models.laughlin(10)
    with pytest.raises(erm.ErmError, match="another symmetry"):
        erm.solve(h, "dense", "u1", checkpoint=folder)
    resumed, fresh = erm.solve(h, "dense", checkpoint=folder, progress=steps.append), erm.solve(h, "dense")
    assert [step.index for step in steps] == [7, 8, 9]
    assert list(resumed.sectors[0].charges) == ["N", "Q"]
    assert np.allclose(np.linalg.svd(resumed.overlap(fresh), compute_uv=False), 1)
    assert resumed.sector(N=4, K=18).degeneracy == fresh.sector(N=4, K=18).degeneracy == 1
    assert erm.solve(h, "dense", checkpoint=folder).degeneracy == fresh.degeneracy
