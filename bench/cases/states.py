"""Making and measuring the states of an exact result."""

from bench.case import Case, Comparison, program

GB = 1e9
HOUR = 3600

_IDENTITIES = {"spin sum rule": 0.0, "r against -r": 0.0, "x against y": 0.0}

GROUPS: dict[str, list[Case]] = {
    "The 8x8 triplet's correlators, from one site to all others": [
        Case(
            "triplet-8x8",
            '8x8, exact engine, solve included, `memory="6GB"`',
            program("triplet.solved", side=8, memory="6GB", scratch="<tmp>", runs="<runs>"),
            {"S(pi,pi)": 0.887549, "x against y": 0.0, "Sz sum rule": 0.0, "spin sum rule": 0.0},
            tolerance=1e-6,
            units=120,
            memory=6 * GB,
            limit=2 * HOUR,
            any_backend=True,
        ),
    ],
    "All ground states: the averaged ⟨S_0·S_r⟩ for every r, solve included": [
        Case(
            "averaged-4x4",
            "4x4, 17 states",
            program("triplet.averaged", side=4),
            {"degeneracy": 17} | _IDENTITIES,
            any_backend=True,
            quick=True,
        ),
        Case(
            "averaged-6x6",
            "6x6, 41 states",
            program("triplet.averaged", side=6),
            {"degeneracy": 41, "ss(0,1)": -0.1759295685386} | _IDENTITIES,
            units=6,
            any_backend=True,
        ),
        Case(
            "averaged-8x8",
            '8x8, 85 states, with a checkpoint and `memory="14GB"`',
            program(
                "triplet.averaged",
                side=8,
                memory="14GB",
                scratch="<tmp>",
                checkpoint="<runs>/averaged-8x8-checkpoint",
                runs="<runs>",
            ),
            {"degeneracy": 85} | _IDENTITIES,
            tolerance=1e-8,
            units=2500,
            memory=14 * GB,
            limit=2 * HOUR,
            any_backend=True,
        ),
    ],
    "The first measurement after an exact solve": [
        Case(
            "first-expectation",
            "AKLT chain of 1,000 sites",
            program("states.first_expectation", length=1000),
            {"zz": -4 / 9},
        ),
    ],
}

COMPARISONS = [
    Comparison(
        "AKLT, 1,000 sites: the first expectation over the exact solve",
        ("first-expectation",),
        lambda result: result.answer["expectation seconds"] / result.answer["solve seconds"],
        most=2,
    ),
]
