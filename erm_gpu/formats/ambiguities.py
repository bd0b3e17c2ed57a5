"""Where an expression is valid, but may well have been meant otherwise."""

from collections.abc import Iterator

from erm_gpu.formats import names
from erm_gpu.formats.scope import Scope
from erm_gpu.formats.syntax import has_operator, is_angle, is_name, unsigned, walk
from erm_gpu.formats.tokens import Node


def ambiguities(tree: Node, scope: Scope) -> list[str]:
    """For each doubtful spot, how it was read and how to write either meaning."""
    labels = [x for x in scope.labels if x in names.LABELS and not names.matches(x, scope.parameters)]
    found = [*_sites_as_numbers(tree, labels), *_imaginary_parameters(tree, scope)]
    messages = {message: node for node, message in reversed(found)}
    return [f"{message} (character {node.column} of the expression)" for message, node in messages.items()]


def uses_i_as_number(tree: Node) -> bool:
    return any(is_name(node, "i") for node, _ in _values(tree))


def _values(node: Node, role: str = "") -> Iterator[tuple[Node, str]]:
    """Every node outside the sites of operators, with the role that a number has there.

    The role is "exp" in an exponential, "real" in other functions and in powers, and "amplitude" where a
    complex coefficient leaves the term Hermitian.
    """
    yield node, role
    sites = names.FUNCTIONS[node.value][1] if node.kind == "call" else ()
    kinds = {unsigned(child).kind for child in node.children}
    if node.kind == "call" and node.value in names.MATH:
        role = "exp" if node.value == "exp" else "real"
    elif not role and (
        "hc" in kinds or "ket" in kinds or (node.kind == "call" and node.value in ("P", "dagger"))
    ):
        role = "amplitude"
    for k, child in enumerate(node.children if node.kind != "bra" else ()):
        if k not in sites:
            number_in_power = node.kind == "power" and (k or not has_operator(child))
            yield from _values(child, "real" if number_in_power else role)


def _sites_as_numbers(tree: Node, labels: list[str]) -> Iterator[tuple[Node, str]]:
    values = list(_values(tree))
    used = {node.value for node, _ in values if node.kind == "name" and node.value in labels}
    # Whoever writes 1j elsewhere in the term does not mean it by i.
    knows_unit = any(node.kind == "imaginary" for node, _ in values)
    for node, role in values:
        for k, child in enumerate(node.children if used and role != "real" else ()):
            if not is_name(child, *used):
                continue
            letter = unsigned(child).value
            read = f"{letter} is read as the number of the site {letter}. Write site({letter}) for that, or"
            if letter in "ij" and not knows_unit and _may_be_unit(node, k, role, letter):
                yield (
                    child,
                    f"{read} 1j for the imaginary unit"
                    + " and a parameter for a coupling" * (letter == "j" and role != "exp"),
                )
            elif letter != "i" and used == {letter} and _may_be_coupling(node, letter):
                yield (
                    child,
                    f"{read}, if it is a coupling, name it {letter.upper()} and give it in [parameters]",
                )


def _may_be_unit(node: Node, k: int, role: str, letter: str) -> bool:
    """Whether child k, which is i or j, stands where the imaginary unit often does."""
    if node.kind == "sum":
        # 1 + i, but not i + 1.
        return role == "amplitude" and letter == "i" and k == 1 and node.children[0].kind == "number"
    if node.kind != "product" or not role or node.value[k] == "/":
        return False
    others = [x for n, x in enumerate(node.children) if n != k and node.value[n] != "/"]
    if role == "amplitude":
        return any(map(has_operator, others))
    # exp(-beta * i) and exp(-i / 2) are decays.
    return any(map(is_angle, others)) or any(k == 0 or unsigned(x).kind == "number" for x in others)


def _may_be_coupling(node: Node, letter: str) -> bool:
    """As in j * S(i) @ S(j), but not in j * Sz(j)."""
    if node.kind != "product" or not has_operator(node):
        return False
    return {x.value for x in walk(node) if is_name(x, *names.LABELS) and x.kind == "name"} != {
        letter
    } or not any(is_name(x, letter) for call in walk(node) if call.kind == "call" for x in call.children)


def _imaginary_parameters(tree: Node, scope: Scope) -> Iterator[tuple[Node, str]]:
    for node, _ in _values(tree):
        if node.kind == "imaginary":
            size, letter = node.value
            named = [key for key in scope.parameters if key in (letter, letter.lower())]
            if named and size != 1:
                message = (
                    f"{size}{letter} is read as an imaginary number. "
                    f"Write {size}*1j for that, or {size}*{named[0]} for the parameter"
                )
                yield node, message
