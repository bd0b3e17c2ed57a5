import pytest

import erm_gpu as erm
from erm_gpu.engines.base import bookkeeping


@pytest.mark.parametrize("part", ["plan", "dense", "exact"])
def test_setting_up_a_solve_is_inside_the_budget(part, monkeypatch):
    monkeypatch.setitem(bookkeeping._BYTES, part, 10**12)
    steps = []
    with pytest.raises(erm.MemoryLimitError, match="set up 6 sites and 5 terms"):
        erm.solve(erm.models.aklt(6), "dense" if part == "plan" else part, progress=steps.append)
    assert not steps
