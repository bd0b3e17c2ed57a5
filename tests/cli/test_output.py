"""What the commands do to a file that is already there, and when they cannot print."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

import erm_gpu as erm
from erm_gpu.cli import main

SOLVE = "solve aklt --size 4 --method dense"
WRITERS = {
    "run.h5": SOLVE,
    "zz.txt": "measure source.h5 correlations",
    "zz.csv": "measure source.h5 correlations",
    "zz.json": "measure source.h5 correlations",
    "steps.svg": "plot source.h5 steps",
}


@pytest.fixture
def write(tmp_path, monkeypatch, capsys):
    """Runs a line with --output, and returns what it said on standard error."""
    monkeypatch.chdir(tmp_path)
    erm.solve(erm.models.aklt(4), method="dense").save("source.h5")

    def write(line, name):
        assert main([*line.split(), "--output", name]) == 0
        return capsys.readouterr().err

    return write


@pytest.mark.parametrize("name", WRITERS)
def test_another_kind_of_file_is_kept_and_the_same_kind_replaced(write, name):
    kept = name.replace(".", ".old.")
    Path(name).write_text("my notes\n\non the chain\n1 2 0\n")
    assert kept in write(WRITERS[name], name)
    assert write(WRITERS[name], name) == ""
    assert sorted(os.listdir()) == sorted([name, kept, "source.h5"])
    assert Path(kept).read_text().startswith("my notes") and b"my notes" not in Path(name).read_bytes()


def test_a_count_does_not_destroy_states(write):
    for kept in ("run.old.h5", "run.old2.h5"):
        assert write(SOLVE, "run.h5") == ""
        assert kept in write(f"{SOLVE} --count-only", "run.h5")
        assert erm.load(kept).to_dense().size == 4 * 3**4
    assert write(f"{SOLVE} --count-only", "run.h5") == ""


def test_a_table_does_not_destroy_a_run(write):
    write(SOLVE, "run.h5")
    assert "held a run with states, not a table" in write(WRITERS["zz.txt"], "run.h5")
    assert erm.load("run.old.h5").degeneracy == 4


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--version >/dev/full", "No space left"),
        ("--version >&-", "standard output is closed"),
        ("--version >/dev/full 2>/dev/full", ""),
        ("no-such-command 2>&-", ""),
    ],
)
def test_a_full_or_closed_stream_is_an_error_and_no_failed_check(line, message):
    done = subprocess.run(["sh", "-c", f'"$0" -m erm_gpu {line}', sys.executable], capture_output=True)
    assert (done.returncode, done.stdout) == (2, b"")
    assert message.encode() in done.stderr and done.stderr.count(b"\n") == bool(message)


def test_the_run_is_saved_though_nothing_can_be_printed(write, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert main([*SOLVE.split(), "--output", "run.h5"]) == 2
    assert erm.load("run.h5").degeneracy == 4


def test_a_name_that_the_terminal_cannot_show(tmp_path, monkeypatch):
    (tmp_path / "量子.cnf").write_text("p cnf 1 0")
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["solve", str(tmp_path / "量子.cnf"), "--method", "dense"]) == 0
    assert b"\\u91cf" in screen.buffer.getvalue()
