"""DIMACS CNF files."""

import re

from erm_gpu.errors import ErmError
from erm_gpu.formats.text import UNREADABLE
from erm_gpu.hamiltonian.grid import MAX_SITES
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import show
from erm_gpu.models.classical import cnf

MAX_CLAUSES = 1_000_000

_HEADER = re.compile(r"p\s+cnf\s+([0-9]{1,18})\s+([0-9]{1,18})", re.IGNORECASE)
_LITERAL = re.compile(r"[-+]?[0-9]{1,18}")


def read_cnf(text: str, source: str, name: str) -> Hamiltonian:
    """The formula in `text`; messages call it `source`."""
    header: tuple[int, int] | None = None
    clauses: list[list[int]] = []
    clause: list[int] = []
    ended = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if not line or line[0] in "cC":
            continue
        try:
            if header is None:
                header = _header(line)
            elif ended or line[0] == "%":
                # SATLIB ends its files with "%" and then "0", which is not an empty clause.
                ended = True
                if line.strip("%0 \t"):
                    raise ErmError(f"{show(line)} follows the % that ends the formula")
            else:
                for literal in _literals(line, header[0]):
                    if literal:
                        clause.append(literal)
                    else:
                        clauses.append(clause)
                        clause = []
                if len(clauses) > header[1]:
                    raise ErmError(f"the header announces {header[1]} clauses, but here are more")
        except ErmError as error:
            raise ErmError(f"{source}, line {number}: {error}.") from None
    if header is None:
        raise ErmError(f"{source} has no header line, 'p cnf VARIABLES CLAUSES'.")
    if clause:
        raise ErmError(f"{source}: the last clause does not end with 0. The file may have been cut short.")
    if len(clauses) != header[1]:
        raise ErmError(f"{source}: the header announces {header[1]} clauses, but there are {len(clauses)}.")
    h = cnf(clauses, header[0])
    h.name = name
    return h


def _header(line: str) -> tuple[int, int]:
    match = _HEADER.fullmatch(line)
    if match is None:
        raise ErmError(f"expected the header 'p cnf VARIABLES CLAUSES', but found {show(line)}")
    variables, clauses = map(int, match.groups())
    if variables > MAX_SITES or clauses > MAX_CLAUSES:
        raise ErmError(f"the limits are {MAX_SITES:,} variables and {MAX_CLAUSES:,} clauses")
    return variables, clauses


def _literals(line: str, variables: int) -> list[int]:
    if line[0] in "pP":
        raise ErmError("this is a second header")
    literals = []
    for word in line.replace("−", "-").split():
        if word in ("c", "C"):
            break
        if UNREADABLE in word:
            raise ErmError("outside a comment there are bytes that are not UTF-8 text")
        if not _LITERAL.fullmatch(word):
            raise ErmError(f"{show(word)} is not a literal; a clause is integers, ended by 0")
        if abs(int(word)) > variables:
            raise ErmError(
                f"the header announces {variables} variables, but here is variable {abs(int(word))}"
            )
        literals.append(int(word))
    return literals
