import argparse

import pytest
from support import fake_cupy

import erm_backends
from erm_backends.cupy.backend import CupyBackend
from erm_gpu.cli import doctor
from erm_gpu.runtime.calibration import Calibration, store


@pytest.fixture(autouse=True)
def calibration_file(tmp_path, monkeypatch):
    monkeypatch.setenv("ERM_GPU_CALIBRATION", str(tmp_path / "calibration.json"))


@pytest.fixture
def no_jax(monkeypatch):
    """Leave out the solves on JAX, which take seconds to compile."""
    monkeypatch.setattr(erm_backends, "NAMES", ("numpy", "cupy"))


def run(capsys):
    """The exit status and the report's paragraphs, each under its first word."""
    parser = argparse.ArgumentParser()
    doctor.register(parser.add_subparsers())
    arguments = parser.parse_args(["doctor"])
    status = arguments.run(arguments)
    return status, {text.split()[0].rstrip(":"): text for text in capsys.readouterr().out.split("\n\n")}


def test_a_laptop_is_healthy_and_is_told_what_it_lacks(capsys):
    pytest.importorskip("jax")
    with fake_cupy.installed(missing="wheel"):
        status, report = run(capsys)
    assert status == 0
    assert "GB free" in report["erm_gpu"]
    assert "BLAS" in report["erm_gpu"]
    assert "pip install" in report["cupy"]
    assert "test solve: ok" in report["jax:cpu:0"]
    assert report["--backend"] == "--backend auto uses numpy.\n"


@pytest.mark.usefixtures("no_jax")
def test_every_card_is_listed_and_tried(capsys):
    store("cupy:1", Calibration(512, 1e12, 1e10, 1e10))
    with fake_cupy.installed(memory=8 * 10**9, devices=2) as gpu:
        status, report = run(capsys)
    assert status == 0
    assert gpu.eighs > 0
    for name in ("cupy:0", "cupy:1"):
        assert all(text in report[name] for text in ("Stand-in GPU", "8.0 GB free", "test solve: ok"))
    assert "erm-gpu calibrate --backend cupy:0" in report["cupy:0"]
    assert "from block order 512" in report["cupy:1"]
    assert "cupy:0" in report["--backend"]


@pytest.mark.usefixtures("no_jax")
def test_a_card_with_slightly_wrong_vectors_fails(capsys, monkeypatch):
    window = CupyBackend.window
    monkeypatch.setattr(CupyBackend, "window", lambda *arguments: window(*arguments) * (1 + 1e-9))
    with fake_cupy.installed():
        status, report = run(capsys)
    assert status == 1
    assert "FAILED" in report["cupy:0"]


@pytest.mark.usefixtures("no_jax")
@pytest.mark.filterwarnings("default::erm_gpu.errors.ErmWarning")
def test_work_redone_on_the_cpu_does_not_pass_for_the_cards(capsys):
    with fake_cupy.installed(devices=2) as gpu:
        gpu.fail_eigh()
        status, report = run(capsys)
    assert status == 1
    assert "FAILED" in report["cupy:0"]
    assert "test solve: ok" in report["cupy:1"]


@pytest.mark.usefixtures("no_jax")
def test_a_card_without_its_toolkit_fails(capsys):
    with fake_cupy.installed(missing="toolkit"):
        status, report = run(capsys)
    assert status == 1
    assert "libcublas" in report["cupy:0"]
