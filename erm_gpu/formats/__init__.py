"""Hamiltonians from files: TOML model files and DIMACS CNF formulas."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from erm_gpu.errors import ErmError
from erm_gpu.formats.dimacs import read_cnf
from erm_gpu.formats.model_file import read_toml
from erm_gpu.formats.text import read_text
from erm_gpu.hamiltonian.hamiltonian import Hamiltonian
from erm_gpu.hamiltonian.inputs import show

__all__ = ["read_model"]


def read_model(
    path: str | os.PathLike[str],
    *,
    size: int | str | Sequence[int] | None = None,
    boundary: str | Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Hamiltonian:
    """Read a TOML model file or a DIMACS CNF file.

    `size`, `boundary` and `parameters` (numbers, or text such as "3/4") replace those of a model file.
    """
    if not isinstance(path, str | os.PathLike):
        raise ErmError(f"Give the path of a model file, not {show(path)}.")
    if not isinstance(parameters, Mapping | None):
        raise ErmError(f'Give the parameters by name, such as {{"q": 0.5}}, not {show(parameters)}.')
    file = Path(path)
    text = read_text(file)
    has_header = re.search(r"^[ \t]*+p[ \t]+cnf\b", text, re.IGNORECASE | re.MULTILINE)
    if not has_header and file.suffix.lower() not in (".cnf", ".dimacs"):
        return read_toml(text, str(file), file.stem, size, boundary, parameters or {})
    if size is not None or boundary is not None or parameters:
        raise ErmError(f"{file} is a CNF formula, so it takes no size, boundary or parameters.")
    return read_cnf(text, str(file), file.stem)
