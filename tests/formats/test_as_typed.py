"""Model files as physicists type them: each gives the count that was meant, or a message with the cause."""

import re
from pathlib import Path

import pytest

import erm_gpu as erm
from erm_gpu.cli import main
from erm_gpu.errors import ErmError, ErmWarning

LITERATURE = re.findall(
    r"^# g = (\d+): (.*)\n((?:.+\n)+)", Path(__file__).with_name("literature.txt").read_text("utf-8"), re.M
)
RING = """
parameters = { J = 0.5, phi = "pi/3" }
lattice = { kind = "chain", size = 6, boundary = "ring" }
sites = { spin = "1/2" }
"""
OPEN = RING.replace("ring", "open")


@pytest.fixture
def solve(tmp_path):
    def solve(text, **options):
        (tmp_path / "model.toml").write_text(text, encoding="utf-8")
        return erm.solve(erm.read_model(tmp_path / "model.toml", **options))

    return solve


def term(operator, place="on = 'bonds'"):
    return f"[[terms]]\n{place}\noperator = '{operator}'\nshift = true\n"


@pytest.mark.parametrize(("count", "_", "text"), LITERATURE, ids=[title for _, title, _ in LITERATURE])
def test_models_from_the_literature(solve, count, _, text):
    assert solve(text).degeneracy == int(count)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (RING + term("P(|01> - 2J * |10>)"), 7),
        (RING + term("P(|01> - 2j * |10>)"), 2),
        (RING + term("P(|01> - exp(1j * phi) * |10>)"), 7),
        (RING + term("P(|01> - e^(iφ) |10>)"), 7),
        (RING + term("-S(i) @ S(i+1)", "on = 'sites'"), 7),
        ("sites = { spin = 1 }\n" + term("-(S(0) × S(1))^2", ""), 3),
        ("sites = { spin = 0.5 }\n" + term("|11><11|", "on = [[0, 1], [1, 2]]"), 5),
        # A site's number as a number, where nothing else can be meant.
        (OPEN + term("exp(-i/2) * (i + 1) * P(|01> - 2^i * exp(1j * phi * i) * |10>)"), 7),
        (OPEN + term("site(j) * P(|01> - exp(site(i) * phi) * |10>)"), 7),
        (OPEN + term("(-1)^i * i * Sz(i)", "on = 'sites'"), 2),
        (OPEN + term("P(|11>)", "offsets = [1, 2]\nstep = 1"), 26),
        (OPEN + term("P(|11>)", "offsets = [1, 2]") + term("P(|1>)", "offsets = [0]\nstep = 6"), 13),
    ],
    ids=range(12),
)
def test_a_plain_meaning_is_given_with_no_warning(solve, text, count):
    assert solve(text).degeneracy == count


@pytest.mark.parametrize(
    ("text", "count", "cause"),
    [
        (RING + term("P(|01> - exp(i*phi) * |10>)"), 2, r"line 7.*site\(i\) for that, or 1j.*character 14"),
        (RING + term("P(|01> - (1+i) * |10>)"), 2, r"site\(i\) for that, or 1j"),
        (OPEN + term("i * Sp(i) * Sm(j) + h.c."), 0, r"site\(i\) for that, or 1j"),
        (RING.replace("J", "K") + term("-j*S(i)@S(j)"), 7, r"site\(j\).*\[parameters\]"),
        (RING.replace("J", "j") + term("P(|01> - 2j * |10>)"), 2, r"2\*1j for that, or 2\*j"),
        (OPEN + term("P(|11>)", "offsets = [1, 2]"), 26, "line 6.*Subtract 1.*step = 1"),
        ("[lattice]\nedges = [[1, 2]]\n[sites]\nspin = 0.5\n" + term("P(|11>)"), 6, "line 2.*counted from 0"),
    ],
    ids=range(7),
)
def test_a_doubtful_file_keeps_its_reading_and_warns_once(solve, text, count, cause):
    with pytest.warns(ErmWarning, match=cause) as caught:
        assert solve(text).degeneracy == count
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[parameters]\nΔ = 1", 'line 2.*Greek letter: write "Δ"'),
        (RING.replace("size = 6", "size = 1_000_000_000"), r"\(lattice.size\).*limit"),
        (RING.replace("size", "L"), "Use size"),
        (OPEN + term("-S(i) @ S(i+1)", "on = 'sites'"), r"only the sites of a ring.*offsets = \[0, 1\]"),
        (RING + term("-S(i) @ S(i+1)", ""), "say where the term goes"),
        (RING + term("Z(6)", ""), "site 6 is out of range"),
        (RING + term("i * (Sp(i) * Sm(j) - h.c.)"), "not Hermitian.*1j for the imaginary unit"),
        (RING + '[[terms]]\noperator = "\\frac{1}{2}"', "single quotes"),
        ("sites = { spin = 1 }\n" + term("-S(1) @ S(2)", ""), "no term names site 0.*count = 3"),
        ("sites = { spin = 1 }\n" + term("-S(0) @ S(1) + Sz(last)", ""), "how many sites"),
        (RING + "charges = { Q = 'Sx(i)' }\n" + term("Z(i)"), "charges.Q.*not diagonal"),
        (
            RING + "[definitions]\na0 = '1'\n" + "".join(f"a{k + 1} = 'a{k} + a{k}'\n" for k in range(40)),
            "too long",
        ),
    ],
    ids=range(12),
)
def test_a_refusal_names_the_cause(solve, text, cause):
    with pytest.raises(ErmError, match=cause):
        solve(text)


@pytest.mark.parametrize(
    ("q", "size", "count", "standing"),
    [
        ("exp(2*pi*i/5)", 10, 11, "exact"),
        ("exp(2*pi*i/5)", 11, 2, "exact"),
        ("(1 + 1j) / sqrt(2)", 8, 9, "exact"),
        ("1.0000000000001", 8, 2, "exact"),
        ("exp(1e-12j)", 8, 2, "generic"),
        ("symbol", 8, 2, "generic"),
    ],
)
def test_numbers_stay_exact(solve, q, size, count, standing):
    for form in ("operator = 'P(|01> - J * |10>)'", "constraint = '|00>(<01| - J <10|)'"):
        space = solve(f"{RING}[[terms]]\non = 'bonds'\n{form}", size=size, parameters={"J": q})
        assert (space.degeneracy, space.standing) == (count, standing)


def test_a_long_product_of_a_constraint_with_its_conjugate_is_not_multiplied_out(tmp_path):
    start = "sites = { spin = 0.5, count = 40 }\ndefinitions = { B = 'sum(Sm(i))' }\n[[terms]]\n"
    for form in ("operator = 'dagger(B) * B / 2'", "operator = '2 B†B'", "constraint = 'B'"):
        (tmp_path / "model.toml").write_text(start + form, encoding="utf-8")
        assert erm.read_model(tmp_path / "model.toml").terms[0].factor is not None


def test_names_do_not_steer_the_terminal(tmp_path, capsys):
    (tmp_path / "model.toml").write_text(f'name = "a\\nb \\u001b[31m"{RING}{term("Z(i)")}name = "\\u001b[2J"')
    model, run = str(tmp_path / "model.toml"), str(tmp_path / "run.h5")
    assert main(["solve", model, "--output", run]) == main(["measure", run, "correlations"]) == 0
    assert main(["solve", model, "--symmetry", "su2"]) == 2
    out, err = capsys.readouterr()
    assert "\x1b" not in out + err and out.count(r"a\nb \x1b[31m") == 2 and r"\x1b[2J" in err


def test_the_files_of_the_manual(solve):
    page = (Path(__file__).parents[2] / "docs" / "model-files.md").read_text("utf-8")
    files = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [solve(text).degeneracy for text in files] == [13, 2, 4, 3]
