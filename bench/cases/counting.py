"""Ground spaces that are too large to list. No case names an engine, so the choice by `auto` is timed too."""

from typing import Any

from bench.case import Case, Comparison, program, solve

GB = 1e9

_SECOND_ORDER = ",".join(map(str, [*range(132), *range(143, 131, -1)]))
_HARD_SQUARES = 958979036662929619406859624886958746851620546557485230898539651354907499


def _count(name: str, title: str, line: str, g: int, units: float | None, **more: Any) -> Case:
    expect = {"degeneracy": g, "method": "count"}
    return Case(
        f"count-{name}", title, solve(f"{line} --memory 2GB"), expect, units=units, memory=2 * GB, **more
    )


def _confirming(name: str, title: str, command: tuple[str, ...], ours: str, **more: Any) -> Case:
    return Case(f"count-{name}", title, command, same_as=f"count-{ours}", same=("degeneracy",), **more)


GROUPS: dict[str, list[Case]] = {
    "Counting without listing": [
        _count(
            "open-8x8",
            "Open plaquette lattice 8x8",
            "plaquette --size 8x8 --boundary open",
            33_768_247,
            2,
            quick=True,
        ),
        _count(
            "open-12x12",
            "Open plaquette lattice 12x12",
            "plaquette --size 12x12 --boundary open",
            1_561_766_341_513,
            60,
        ),
        _confirming(
            "open-12x12-reordered",
            "The same with the last row in reverse order, which has other rules",
            solve(f"plaquette --size 12x12 --boundary open --order {_SECOND_ORDER} --memory 2GB"),
            "open-12x12",
        ),
        _count(
            "temperley-lieb-100",
            "Temperley-Lieb ring, 100 sites",
            "temperley-lieb --size 100 --boundary ring",
            627376215338105766356982006981782561278127,
            2,
        ),
        _count("hq-2000", "H_Q, 2,000 sites, q=0.7", "hq-chain --size 2000 --set q=0.7", 1_002_001, 2),
        _count("motzkin-2000", "Motzkin chain, 2,000 sites", "motzkin --size 2000", 2_003_001, 2),
        _count(
            "honeycomb-10x10",
            "AKLT, spins 3/2 on an open honeycomb of 10x10 cells",
            "aklt-graph --size 10x10 --boundary open --set lattice=honeycomb --set spin=3/2",
            618_475_290_624,
            4,
        ),
        _count(
            "hard-squares-20x20",
            "Open hard squares 20x20",
            "hard-squares --size 20x20 --boundary open",
            _HARD_SQUARES,
            3,
        ),
        _confirming(
            "hard-squares-20x20-transfer",
            "The same by a transfer matrix",
            program("counting.hard_squares", size=20),
            "hard-squares-20x20",
        ),
        _confirming(
            "hard-squares-20x20-pyganak",
            "Open hard squares 20x20, pyganak",
            program("counting.hard_squares_by_pyganak", size=20),
            "hard-squares-20x20",
            peer=True,
            limit=60,
        ),
        _count("ice-8x8", "Square ice, 8x8 torus", "square-ice --size 8x8", 2_901_094_068_042, 10),
        _confirming(
            "ice-8x8-transfer",
            "The same by a transfer matrix",
            program("counting.square_ice", size=8),
            "ice-8x8",
        ),
        _count("toric-10x10x10", "Toric code, 10x10x10 torus", "toric-code-3d --size 10x10x10", 8, 5),
        _count("haah-8", "Haah's code, L = 8", "haah-code --size 8", 2**30, 5),
        Case(
            "count-formula-76",
            "Random formula, 76 variables and 250 clauses, through pyganak",
            program("counting.random_formula", variables=76, clauses=250),
            {"method": "count"},
            memory=2 * GB,
        ),
    ]
}

COMPARISONS = [
    Comparison(
        "Open hard squares 20x20: pyganak's time, or its limit, over ours",
        ("count-hard-squares-20x20-pyganak", "count-hard-squares-20x20"),
        lambda theirs, ours: theirs.units / ours.units,
        least=1,
    )
]
