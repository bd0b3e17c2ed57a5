"""The form in which large rules are kept."""

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu.engines.exact import compact, engine
from erm_gpu.ops import Sz
from erm_gpu.runtime.local import LocalRunner


@pytest.mark.parametrize(("longest", "distinct"), [(0, 1), (3, 5), (255, 256), (256, 257), (700, 70_000)])
def test_a_rule_reads_as_it_was(longest, distinct):
    rng = np.random.default_rng(longest)
    starts = np.cumsum([0, longest, *rng.integers(0, longest + 1, 300)])
    table = rng.integers(2**62, size=distinct, dtype=np.uint64)
    rule = {
        "starts": starts,
        "columns": rng.integers(2**31, size=starts[-1], dtype=np.int32),
        "values": rng.permutation(np.resize(table, starts[-1])),
        "words": np.flatnonzero(rng.random(301) < 0.5).astype(np.int32),
    }
    runner = LocalRunner.create("numpy", None, None)
    ((stored, _),) = runner.run([compact.compacting(runner.store.hold(rule))])
    found = dict(compact.CompactRule(stored))
    assert list(found) == list(rule)
    for name, array in rule.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


def test_states_files_and_checkpoints_come_from_compact_rules(monkeypatch, tmp_path):
    monkeypatch.setattr(engine, "_WORTH_COMPACTING", 1)
    h = erm.models.plaquette(4, 4)
    space = erm.solve(h, "exact", checkpoint=tmp_path / "checkpoint")
    kept = [rule for rule in space._solution.states.rules.rules if rule]
    assert sum(x.stored.nbytes for x in kept) < 0.4 * sum(array.nbytes for x in kept for array in x.values())
    space.save(tmp_path / "run.h5")
    resumed = erm.solve(h, "exact", checkpoint=tmp_path / "checkpoint")
    for found in space, erm.load(tmp_path / "run.h5"), resumed:
        assert found.sector(spin=1, sz=1).expectation(Sz(0) @ Sz(4)) == pytest.approx(-0.0425, abs=1e-11)
