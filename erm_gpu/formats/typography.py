"""Unicode and LaTeX, as they are pasted from a paper, brought to one plain spelling."""

import re
import unicodedata
from collections.abc import Callable

_LOOKALIKES = str.maketrans("−–—⋅∙•∗÷‘’“”⟩⟨〉〈∣ϕϑϵµ∆", "---···*/''\"\"><><|φθεμΔ")
_COMMANDS = {
    "cdot": "·",
    "times": "×",
    "otimes": "⊗",
    "dagger": "†",
    "dag": "†",
    "sqrt": "√",
    "uparrow": "↑",
    "downarrow": "↓",
    "rangle": ">",
    "langle": "<",
    "vert": "|",
    "lvert": "|",
    "rvert": "|",
    "sum": "∑",
    "prod": "∏",
    "frac": "÷",
    "tfrac": "÷",
    "dfrac": "÷",
    **dict.fromkeys(("left", "right", "big", "bigl", "bigr", "Big", "Bigl", "Bigr", "quad"), " "),
}
_STYLE = r"\\(?:vec|hat|bm|boldsymbol|mathbf|mathrm|mathcal|text|operatorname)\b\s*"


def _letter(name: str) -> str:
    """The Greek letter that `name` spells, such as Δ for Delta; otherwise `name`."""
    word = name.removeprefix("var").upper().replace("LAMBDA", "LAMDA")
    try:
        return unicodedata.lookup(f"GREEK {'CAPITAL' if name[:1].isupper() else 'SMALL'} LETTER {word}")
    except KeyError:
        return name


def _command(match: re.Match[str]) -> str:
    name = match[1]
    return _COMMANDS.get(name) or (f" {name}" if _letter(name) == name else _letter(name))


def _small(mark: str) -> Callable[[re.Match[str]], str]:
    return lambda match: f"{mark}{{{unicodedata.normalize('NFKC', match[0]).replace('−', '-')}}}"


def _fraction(match: re.Match[str]) -> str:
    """1½ is 3/2."""
    return f"({match[1] or 0}+{unicodedata.normalize('NFKC', match[2]).replace('⁄', '/')})"


_RULES: list[tuple[str, Callable[[re.Match[str]], str]]] = [
    (rf"{_STYLE}(?:\{{([^{{}}]*)\}})?", lambda match: match[1] or ""),
    (r"𝟙|\\mathbb\{1\}", lambda _: "(1)"),
    (r"\\ket\{([^{}]*)\}", lambda match: f"|{match[1]}>"),
    (r"\\bra\{([^{}]*)\}", lambda match: f"<{match[1]}|"),
    (r"\\([A-Za-z]+)", _command),
    (r"\\[,;! ]|\$", lambda _: " "),
    (r"[\u20d7\u0302\u200b]|\b(?:np|numpy|math|cmath)\.(?=[a-z])", lambda _: ""),
    (r"[⁺⁻]?[⁰¹²³⁴-⁹]+|[⁺⁻ˣʸᶻ]", _small("^")),
    (r"[₀-₉₊₋ᵢⱼₖₗₘₙₓ]+", _small("_")),
    (r"([0-9]*)([¼-¾⅐-⅞])", _fraction),
]


def plain(text: str) -> tuple[str, list[int]]:
    """The plain spelling, and for each of its characters, and its end, the column in `text`.

    The sign ÷ in it stands for LaTeX's \\frac.
    """
    text, columns = text.translate(_LOOKALIKES), list(range(1, len(text) + 2))
    for pattern, replacement in _RULES:
        pieces, moved, done = [], [], 0
        for match in re.finditer(pattern, text):
            new = replacement(match)
            pieces += [text[done : match.start()], new]
            moved += columns[done : match.start()] + [columns[match.start()]] * len(new)
            done = match.end()
        text, columns = "".join(pieces) + text[done:], moved + columns[done:]
    return text, columns


def name_key(name: str) -> str:
    """What two spellings of one name share: J_1, J_{1} and J1, or Delta and Δ."""
    start, rest = re.match(r"([A-Za-z]*)(.*)", name.translate(_LOOKALIKES), re.DOTALL).groups()  # type: ignore[union-attr]
    return _letter(start) + re.sub("[_{}]", "", rest)
