"""The check of a dense solve's forward error, and states from exact rules with complex entries."""

from bench.case import Case, Comparison, program

_CHECKED = {
    "checked-hq-60": ("H_Q, 60 sites", "short hq", "double"),
    "checked-hq-200": ("H_Q, 200 sites", "hq", "double"),
    "checked-aklt-10000": ("AKLT, 10,000 sites", "aklt", "double"),
    "checked-4x40": ("Plaquette 4x40", "4x40", "double"),
    "checked-6x6-single": ("Plaquette 6x6, single precision", "6x6", "single"),
}

GROUPS: dict[str, list[Case]] = {
    "Making sure of the states": [
        *(
            Case(
                name,
                f"{title}, dense",
                program("accuracy.check_of_a_dense_solve", model=model, precision=precision),
                {"warned": False},
                quick=model == "short hq",
            )
            for name, (title, model, precision) in _CHECKED.items()
        ),
        Case(
            "complex-chain-2000",
            "A complex chain of 2,000 sites that floating point cannot follow, exact",
            program("accuracy.complex_chain", length=2000),
            {"least": 0.6, "greatest": 0.6},
        ),
    ],
}

COMPARISONS = [
    Comparison(
        f"{title}: the share of the dense solve that checks its forward error",
        (name,),
        lambda result: result.answer["check seconds"] / result.answer["solve seconds"],
        most=0.08,
    )
    for name, (title, model, _) in _CHECKED.items()
    if model != "short hq"
]
