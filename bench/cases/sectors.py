"""One sector of a model, and the exact count where its rows fill in."""

from bench.case import Case, Comparison, program, solve

GB = 1e9
_PEER_CELLS = 8


def _delta_chain(cells: int, units: float | None = None) -> Case:
    return Case(
        f"sector-delta-{cells}",
        f"Delta chain, {cells} cells, N = {cells}",
        program("sectors.delta_chain", cells=cells),
        {"degeneracy": cells + 1},
        units=units,
        memory=2 * GB,
    )


def _laughlin(fermions: int, units: float, memory: float) -> Case:
    return Case(
        f"sector-laughlin-{fermions}",
        f"Laughlin 1/3, {fermions} fermions in {3 * fermions - 2} orbitals, Lz = 0",
        program("sectors.laughlin", fermions=fermions),
        {"degeneracy": 1},
        units=units,
        memory=memory,
        limit=1200,
    )


GROUPS: dict[str, list[Case]] = {
    "One sector": [
        _delta_chain(_PEER_CELLS),
        _delta_chain(12, units=2),
        Case(
            "sector-delta-40",
            "Delta chain, 40 cells, N = 40, with ⟨S_0·S_r⟩",
            program("sectors.delta_chain", cells=40, correlations=True),
            {"degeneracy": 41, "S.S less nn/4": 0.0},
            units=30,
            memory=2 * GB,
        ),
        _laughlin(10, 10, 2 * GB),
        _laughlin(12, 400, 8 * GB),
        *(
            Case(
                f"quspin-delta-{cells}",
                f"QuSpin, delta chain, {cells} cells, N = {cells}",
                program("sectors.quspin_delta_chain", cells=cells),
                {"degeneracy": cells + 1},
                peer=True,
            )
            for cells in (_PEER_CELLS - 1, _PEER_CELLS)
        ),
    ],
    "Rows that fill in": [
        Case(
            "exact-kagome-4x3",
            "Kagome XXZ, torus of 4x3 cells",
            solve("kagome-xxz --size 4x3"),
            {"degeneracy": 4520, "method": "exact"},
            units=4,
            memory=2 * GB,
        ),
    ],
}

COMPARISONS = [
    Comparison(
        f"Delta chain, {_PEER_CELLS} cells, whole process: QuSpin over us",
        (f"sector-delta-{_PEER_CELLS}", f"quspin-delta-{_PEER_CELLS}"),
        lambda ours, peer: peer.units / ours.units,
    )
]
