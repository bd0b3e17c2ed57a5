"""The commands info, measure and plot."""

import csv
import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest

import erm_gpu as erm
from erm_gpu.cli import main


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    twisted = erm.Hamiltonian([2, 2])
    twisted.add(np.eye(4) - np.outer([0, 1, 1j, 0], [0, 1, -1j, 0]) / 2, [0, 1])
    spaces = {
        "dense": erm.solve(erm.models.plaquette(4, 4), method="dense"),
        "exact": erm.solve(erm.models.plaquette(4, 4), method="exact"),
        "laughlin": erm.solve(erm.models.laughlin(10, kappa=0.5), method="dense"),
        "twisted": erm.solve(twisted, method="dense"),
        "frustrated": erm.solve(erm.models.majumdar_ghosh(5, "ring"), method="dense"),
        "approximate": erm.solve(erm.models.majumdar_ghosh(5, "ring"), cutoff=0.9),
    }
    for name, space in spaces.items():
        space.save(folder / f"{name}.h5")
    return folder


@pytest.fixture
def command(runs, tmp_path, monkeypatch, capsys):
    """Runs a line whose second word names a run. Returns standard output, or the error if one is expected."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        name, file, *rest = shlex.split(line)
        found = main([name, str(runs / f"{file}.h5"), *rest])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else printed.out

    return run


def rows(text):
    return json.loads(text)["rows"]


def test_info(command):
    lines = command("info dense --steps").splitlines()
    assert "g = 17 (14 singlets, 1 triplet)" in lines[0]
    assert max(int(line.split()[4]) for line in lines[-16:]) == 232


@pytest.mark.parametrize(
    ("line", "g"),
    [
        ("exact --sz 0", 15),
        ("dense --spin 1", 3),
        ("exact --spin 1 --sz -1", 1),
        ("dense --spin 0 --state 3", 1),
        ("dense --sz=-1/2", 0),
        ("laughlin --charge N=3", 20),
        ("laughlin --charge 2", 28),
    ],
)
def test_selections(command, line, g):
    assert json.loads(command(f"info {line} --json"))["degeneracy"] == g


@pytest.mark.parametrize("run", ["dense", "exact"])
def test_correlations(command, run):
    found = rows(command(f"measure {run} correlations --spin 1 --sz 1 --kind pm --reference 1 --json"))
    assert found[13] == pytest.approx({"i": 1, "j": 13, "distance": 1, "value": -0.11875})


def test_table(command):
    lines = command("measure dense correlations --sz 1").splitlines()
    assert "one state" in lines[0]
    assert lines[3 + 8].split() == ["0", "8", "2", "0.037500000000"]


def test_all_pairs_as_csv(command):
    assert command("measure dense correlations --sz 1 --all-pairs --output zz.CSV") == ""
    found = list(csv.DictReader(Path("zz.CSV").read_text().splitlines()))
    assert len(found) == 256
    assert sum(float(row["value"]) for row in found) == pytest.approx(1)


def test_complex_values_have_two_columns(command):
    assert rows(command("measure twisted correlations --kind pm --json"))[1]["imaginary"] == pytest.approx(
        0.5
    )


def test_structure_factors(command):
    grid = rows(command("measure dense structure-factor --sz 1 --kind pm --json"))
    assert len(grid) == 16
    assert grid[10] == pytest.approx({"kx": math.pi, "ky": math.pi, "value": 1.185})
    (point,) = rows(
        command("measure dense structure-factor --sz 1 --kind bond --direction y --k pi,pi --json")
    )
    assert point["value"] == pytest.approx(0.41875)


def test_entanglement(command):
    assert rows(command("measure twisted entropy --json")) == [
        {"sites": "0-0", "value": pytest.approx(math.log(2))}
    ]
    levels = rows(command("measure dense spectrum --sz 1 --sites 3 --sites 0-2,4-15 --json"))
    assert [level["value"] for level in levels] == pytest.approx([9 / 16, 7 / 16] * 2)


@pytest.mark.parametrize("run", ["approximate", "twisted"])
def test_approximate_results_are_marked(command, run):
    marked = run == "approximate"
    assert ("Approximate" in command(f"measure {run} entropy")) == marked
    assert ("approximate" in command(f"measure {run} entropy --format csv")) == marked
    assert json.loads(command(f"measure {run} entropy --json"))["approximate"] == marked
    command(f"plot {run} steps --output steps.svg")
    assert ("approximate" in Path("steps.svg").read_text()) == marked


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [
        ("frustrated steps", "a.png", b"\x89PNG"),
        ("exact correlations --sz 1 --kind ss", "a.pdf", b"%PDF"),
        ("dense structure-factor --sz 1 --kind pm", "a.SVG", b"<?xml"),
    ],
)
def test_plot(command, line, name, start):
    command(f"plot {line} --output {name}")
    assert [path.name for path in Path().iterdir()] == [name]
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("info missing", "missing.h5"),
        ("info dense --spin one", "spin='one'"),
        ("info dense --state 17", "no state 17"),
        ("info laughlin --charge N=1 --charge N=2", "once"),
        ("measure dense entropi", "Did you mean 'entropy'"),
        ("measure dense entropy --reference 0", "--reference is for correlations"),
        ("measure dense entropy --sites 3-1", "'3-1'"),
        ("measure dense entropy --sites 0-16", "0-15"),
        ("measure dense entropy --sites 0-3,2", "twice"),
        ("measure dense correlations --reference 16", "no site 16"),
        ("measure dense correlations --reference 0 --all-pairs", "not both"),
        ("measure dense correlations --spin 2", "no ground state has these quantum numbers"),
        ("measure dense correlations --format xml", "Unknown format"),
        ("measure frustrated correlations", "not frustration free"),
        ("measure dense structure-factor --k pi", "2 real components"),
        ("measure dense structure-factor --k pie,0", "--k pie,0"),
        ("measure dense structure-factor --direction x", "--kind bond"),
        ("measure dense structure-factor --kind bond", "direction"),
        ("measure missing correlations --output nowhere/a.csv", "nowhere"),
        ("plot missing steps --output nowhere/a.png", "nowhere"),
        ("plot dense steps --output a.jpg", ".png, .pdf or .svg"),
        ("plot dense steps --kind zz --output a.png", "--kind is for"),
    ],
)
def test_mistakes(command, line, cause):
    assert cause in command(line, status=2)
    assert not list(Path().iterdir())


def test_the_run_is_not_overwritten(command, runs):
    assert "the run itself" in command(f"measure twisted entropy --output '{runs / 'twisted.h5'}'", status=2)


def test_a_failed_plot_leaves_the_old_file(command, monkeypatch):
    def fail(self, path, **options):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    Path("a.png").write_text("old")
    assert "space" in command("plot twisted steps --output a.png", status=2)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_the_options_of_a_figure(command):
    command("plot dense lattice --kind pm --show-order --figure-size 3x2 --dpi 50 --output small.png")
    assert np.frombuffer(Path("small.png").read_bytes()[16:24], ">u4").tolist() == [150, 100]
    command("plot dense steps --title 'My steps' --output steps.svg")
    assert "My steps" in Path("steps.svg").read_text()
    assert "width and height" in command("plot dense steps --figure-size 3 --output x.png", 2)
    assert "is for lattice" in command("plot dense steps --no-labels --output x.png", 2)
