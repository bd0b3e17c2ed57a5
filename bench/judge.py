"""Whether an answer is right, and whether a target is met."""

from collections.abc import Mapping

from bench.case import Case, Comparison, Result


def faults(case: Case, results: Mapping[str, Result]) -> list[str]:
    """What is wrong with the case's result; nothing if it is right."""
    result = results[case.name]
    if not result.finished:
        return [f"past its limit of {case.limit:g} s" if result.ending == "time limit" else "failed"]
    expected = dict(case.expect) | ({} if case.prints is None else {"printed": True})
    other = results.get(case.same_as or "")
    if other is not None and other.finished:
        expected |= {key: other.answer[key] for key in case.same}
    wrong = []
    for key, wanted in expected.items():
        found = result.answer.get(key)
        if isinstance(wanted, float) and isinstance(found, int | float):
            right = abs(found - wanted) <= case.tolerance
        else:
            right = found == wanted
        if not right:
            wrong.append(f"{key} is {found}, not {wanted}")
    return wrong


def confirmed(case: Case, results: Mapping[str, Result]) -> bool:
    """Whether there was a known value or a second route to check the answer against."""
    other = results.get(case.same_as or "")
    return bool(set(case.expect) - {"method"} or case.prints or (other is not None and other.finished))


def met(case: Case, results: Mapping[str, Result]) -> bool | None:
    """None for a case with no target. A wrong answer meets none."""
    result = results[case.name]
    pairs = [(case.units, result.units), (case.seconds, result.seconds), (case.memory, result.peak_memory)]
    within = [value <= target for target, value in pairs if target is not None]
    return all(within) and not faults(case, results) if within else None


def compare(comparison: Comparison, cases: Mapping[str, Case], results: Mapping[str, Result]) -> float | None:
    """None unless all of its cases have been measured, on one machine, and ours are right.

    A peer that was ended counts with the time that it had, which understates our lead.
    """
    for name in comparison.cases:
        case, result = cases[name], results.get(name)
        if result is None or result.ending == "failed" or (not case.peer and faults(case, results)):
            return None
    if len({results[name].machine for name in comparison.cases}) > 1:
        return None
    try:
        return comparison.value(*(results[name] for name in comparison.cases))
    except TypeError:
        # Measured with --no-estimate.
        return None


def within(comparison: Comparison, value: float) -> bool | None:
    least, most = comparison.least, comparison.most
    if least is None and most is None:
        return None
    return (least is None or value >= least) and (most is None or value <= most)
