import io
import sys
from types import SimpleNamespace

import pytest

import erm_gpu as erm
from erm_gpu import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, delay):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", delay)
    assert list(progress.track("abc", "Spelling")) == ["a", "b", "c"]
    return "Spelling" in stream.getvalue()


@pytest.fixture(autouse=True)
def _no_setting(monkeypatch):
    monkeypatch.delenv("ERM_GPU_PROGRESS", raising=False)


def test_only_a_slow_phase_on_a_terminal_gets_a_bar(monkeypatch):
    assert shown(monkeypatch, Terminal(), 0)
    assert not shown(monkeypatch, Terminal(), 100)
    assert not shown(monkeypatch, io.StringIO(), 0)


def test_the_environment_decides(monkeypatch):
    monkeypatch.setenv("ERM_GPU_PROGRESS", "1")
    assert shown(monkeypatch, io.StringIO(), 0)
    monkeypatch.setenv("ERM_GPU_PROGRESS", "0")
    assert not shown(monkeypatch, Terminal(), 0)


def test_a_notebook_gets_a_bar(monkeypatch):
    assert shown(monkeypatch, Terminal(), 0)
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert shown(monkeypatch, io.StringIO(), 0)


def test_every_long_phase_shows_one(monkeypatch, capsys):
    def phases(work):
        work()
        return {line.split(":")[0] for line in capsys.readouterr().err.split("\r") if ":" in line}

    monkeypatch.setenv("ERM_GPU_PROGRESS", "1")
    monkeypatch.setattr(progress, "DELAY", 0)
    assert phases(lambda: erm.models.aklt(6))
    h = erm.models.plaquette(4, 4)
    assert "Solving" in phases(lambda: erm.solve(h, progress=True))
    space = erm.solve(h).sector(spin=0)
    assert phases(space.state)
    assert phases(lambda: space.project(erm.ops.Sz(0)))
    assert phases(lambda: space.correlations("zz", reference=0)) - {"Reading operators"}
    assert phases(lambda: space.sample(3))
    assert phases(lambda: space.entanglement_entropy([0, 5]))
    assert phases(space.verify)
    assert phases(lambda: erm.estimate(h, "dense"))
