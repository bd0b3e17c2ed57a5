import json
import os
import pty
import signal
import subprocess
import sys
import termios

import pytest

import erm_gpu as erm
from erm_gpu.cli import main


def run(capsys, line):
    status = main(line.split())
    return status, *capsys.readouterr()


@pytest.mark.parametrize("method", ["dense", "exact"])
def test_the_table(capsys, method):
    status, out, err = run(capsys, f"solve plaquette --size 4x4 --method {method}")
    assert (status, err) == (0, "")
    assert "g = 17 (14 singlets, 1 triplet)" in out
    assert method in out


def test_json_is_one_object(capsys):
    status, out, _ = run(capsys, "solve hq-chain --size 8 --boundary ring --set q=0.7 --json")
    result = json.loads(out)
    assert (status, result["degeneracy"], result["frustration_free"]) == (0, 4, True)
    assert (result["method"], result["standing"]) == ("exact", "generic")
    assert sum(sector["degeneracy"] for sector in result["sectors"]) == 4
    assert [step["g"] for step in result["steps"]][:3] == [2, 4, 6]


def test_a_fraction_reaches_the_exact_engine(capsys):
    result = json.loads(run(capsys, "solve hq-chain --size 30 --set cos_q=3/4 --json")[1])
    assert (result["method"], result["degeneracy"]) == ("exact", 256)


def test_frustration_is_an_answer(capsys):
    status, out, _ = run(capsys, "solve majumdar-ghosh --size 7 --boundary ring")
    assert status == 0
    assert "Not frustration free" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve plaquete", "Did you mean 'plaquette'"),
        ("slove aklt", "Did you mean 'solve'"),
        ("solve aklt --sise 4", "Did you mean '--size'"),
        ("solve aklt --size 4 --method exakt", "Did you mean 'exact'"),
        ("solve plaquette --size 1x4", "site 0"),
        ("solve hq-chain --size 6 --set q", "NAME=VALUE"),
        ("solve hq-chain --size 6 --symmetry su2", "breaks"),
        ("solve aklt --size 3 --order 0,1", "leaves out site 2"),
        ("solve plaquette --size 12x12 --output no/such/folder.h5", "Cannot write"),
        ("solve aklt --sector Sz", "NAME=VALUE"),
        ("solve aklt --sector Sz=0,sz=1", "once"),
        ("", "required"),
    ],
)
def test_a_mistake_gets_one_message(capsys, line, message):
    status, out, err = run(capsys, line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(("line", "text"), [("--version", erm.__version__), ("solve --help", "examples:")])
def test_help_and_version(capsys, line, text):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    assert text in capsys.readouterr().out


@pytest.mark.parametrize("method", ["dense", "exact"])
def test_a_terminal_gets_a_bar_and_ctrl_c_stops_cleanly(method):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "erm_gpu", "solve", "plaquette", "--size", "8x8", "--method", method]
    with subprocess.Popen(command, stderr=terminal) as process:
        os.close(terminal)
        try:
            shown = b""
            while b"g = " not in shown:
                shown += os.read(screen, 1000)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    shown += os.read(screen, 100_000)
    os.close(screen)
    assert b"Interrupted" in shown
    assert b"Traceback" not in shown


def test_the_output_never_replaces_the_model(tmp_path, capsys):
    path = tmp_path / "formula.cnf"
    path.write_text("p cnf 1 1\n1 0\n")
    assert main(["solve", str(path), "--output", str(path)]) == 2
    assert "overwrite the model" in capsys.readouterr().err and path.read_text().startswith("p cnf")


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        ("", 10),
        ("--sector n=3", 4),
        ("--sector N=min", 1),
        ("--sector all", 21),
        ("--sector N=2 --sector K=5", 2),
    ],
)
def test_a_sector_from_the_file_or_the_flags(tmp_path, capsys, flags, count):
    lattice = "[lattice]\nkind = 'chain'\nsize = 6\n[sites]\nkind = 'fermion'\n[charges]\nK = 'i * n(i)'\n"
    term = "[[terms]]\non = 'bonds'\noperator = 'n(i) * n(j)'\n"
    (tmp_path / "gas.toml").write_text(f"{lattice}{term}[sector]\nN = '(last + 1) / 3'")
    assert json.loads(run(capsys, f"solve {tmp_path / 'gas.toml'} --json {flags}")[1])["degeneracy"] == count


def test_a_count_of_thousands_of_digits(tmp_path, capsys):
    (tmp_path / "free.toml").write_text(
        "sites = { dimension = 10, count = 4400 }\n[[terms]]\noperator = '1 - P(|0>, 0)'"
    )
    status, out, _ = run(
        capsys, f"solve {tmp_path / 'free.toml'} --method count --symmetry none --time-limit 60 --json"
    )
    assert status == 0 and f'"degeneracy": 1{"0" * 4399},' in out


def test_building_is_inside_the_budget(tmp_path):
    (tmp_path / "large.toml").write_text("sites = { spin = 500 }\n[[terms]]\noperator = 'S(0) @ S(1)'")
    command = [sys.executable, "-m", "erm_gpu", "solve", tmp_path / "large.toml", "--memory", "200MB"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "The budget is 200 MB. Building the Hamiltonian" in done.stderr
