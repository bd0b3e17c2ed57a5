"""The grammar of expressions. Text becomes a tree here, and is never run as Python.

sum     = product {("+" | "-") (product | "h.c.")}
product = signed {("*" | "@" | "/") signed}
signed  = {"+" | "-"} atom ["†"] [("^" | "**") signed]
atom    = number | ket | quoted text | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from erm_gpu.errors import ErmError
from erm_gpu.hamiltonian.inputs import is_finite, show

MAX_LENGTH = 1_000_000
MAX_NESTING = 50

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?:[ijIJ](?!\w))?)
      | (?P<hc>(?i:h\.\s?c\b\.?|hc\b))
      | (?P<name>[^\W\d]\w*)
      | (?P<ket>\|[0-9,\s]*[>⟩])
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<symbol>\*\*|[-+*/@^(),†])""",
    re.VERBOSE,
)
_SPACE = re.compile(r"\s*")
_TYPOGRAPHY = str.maketrans("−–×·⋅‘’“”", "--***''\"\"")


@dataclass(frozen=True)
class Node:
    """A token, or a piece of the tree. In a sum or product, `value` holds the sign before each child."""

    kind: str
    value: Any
    column: int
    children: tuple["Node", ...] = ()


def error_at(node: Node, message: str) -> ErmError:
    return ErmError(f"{message.rstrip('.')} (character {node.column} of the expression)")


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise ErmError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters")
    parser = _Parser(_tokens(text.translate(_TYPOGRAPHY)))
    tree = parser.sum()
    parser.close("end")
    return tree


def decimal(text: str) -> Fraction:
    """A decimal number, exactly: 0.1 is 1/10."""
    digits, _, exponent = text.lower().replace("_", "").partition("e")
    if len(text) <= 400 and "n" not in digits and abs(int(exponent or 0)) <= 1000:
        value = Fraction(digits) * Fraction(10) ** int(exponent or 0)
        if is_finite(value) and (float(value) or not value):
            return value
    raise ErmError(f"the number {show(text)} is outside the range of floating point")


def _tokens(text: str) -> list[Node]:
    tokens, position = [], 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        match = _TOKEN.match(text, position)
        if match is None:
            hint = "; write a basis state as |01>" if text[position] == "|" else ""
            raise error_at(Node("", "", position + 1), f"unexpected {text[position]!r}{hint}")
        kind = match.group() if match.lastgroup == "symbol" else str(match.lastgroup)
        tokens.append(Node(kind, match.group(), position + 1))
        position = match.end()
    return [*tokens, Node("end", "", len(text) + 1)]


class _Parser:
    def __init__(self, tokens: list[Node]):
        self.ahead = tokens[::-1]
        self.depth = 0

    def take(self, *kinds: str) -> Node | None:
        return self.ahead.pop() if self.ahead[-1].kind in kinds else None

    def close(self, kind: str) -> None:
        token = self.ahead[-1]
        if self.take(kind):
            return
        if token.kind == "end":
            raise error_at(token, "a closing bracket is missing")
        if token.kind in ("number", "name", "ket", "("):
            raise error_at(token, f"an operator such as * is missing before {show(token.value)}")
        hint = "; the decimal mark is a point" if token.kind == "," else ""
        raise error_at(token, f"unexpected {show(token.value)}{hint}")

    def sum(self) -> Node:
        signs, parts = ["+"], [self.product()]
        while sign := self.take("+", "-"):
            signs.append(sign.kind)
            parts.append(self.take("hc") or self.product())
        return parts[0] if len(parts) == 1 else Node("sum", tuple(signs), parts[0].column, tuple(parts))

    def product(self) -> Node:
        signs, parts = ["*"], [self.signed()]
        while sign := self.take("*", "@", "/"):
            signs.append(sign.kind)
            parts.append(self.signed())
        return parts[0] if len(parts) == 1 else Node("product", tuple(signs), parts[0].column, tuple(parts))

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise error_at(self.ahead[-1], f"the nesting is deeper than the limit of {MAX_NESTING}")
        if sign := self.take("+", "-"):
            node = Node("sum", (sign.kind,), sign.column, (self.signed(),))
        else:
            node = self.atom()
            if mark := self.take("†"):
                node = Node("call", "dagger", mark.column, (node,))
            if mark := self.take("^", "**"):
                node = Node("power", "^", mark.column, (node, self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        token = self.ahead.pop()
        if token.kind == "(":
            inner = self.sum()
            self.close(")")
            return inner
        if token.kind == "name" and self.take("("):
            arguments = [self.sum()]
            while self.take(","):
                arguments.append(self.sum())
            self.close(")")
            return Node("call", token.value, token.column, tuple(arguments))
        if token.kind == "name":
            return token
        if token.kind in ("number", "ket", "text"):
            try:
                return Node(token.kind, _literal(token), token.column)
            except ErmError as error:
                raise error_at(token, str(error)) from None
        found = "the end" if token.kind == "end" else show(token.value)
        raise error_at(token, f"expected a number, a name or a bracket, but found {found}")


def _literal(token: Node) -> Any:
    if token.kind == "number":
        return 1j * decimal(token.value[:-1]) if token.value[-1].isalpha() else decimal(token.value)
    inside = token.value[1:-1]
    if token.kind == "text":
        return inside
    labels = [label.strip() for label in inside.removesuffix(",").split(",")]
    if "," not in inside:
        labels = list("".join(inside.split()))
    if not labels or not all(label.isdigit() and len(label) < 10 for label in labels):
        raise ErmError("write a basis state as |01>, or with commas as |10,11> or |10,>")
    return tuple(map(int, labels))
