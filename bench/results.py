"""The JSON file of results, to which each case is added as it ends."""

import json
from dataclasses import asdict
from pathlib import Path

from bench.case import Result
from erm_gpu.errors import ErmError


def read(path: Path) -> dict[str, Result]:
    if not path.exists():
        return {}
    try:
        return {name: Result(**fields) for name, fields in json.loads(path.read_text()).items()}
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise ErmError(f"{path} is not a file of benchmark results: {error}.") from error


def add(path: Path, name: str, result: Result) -> dict[str, Result]:
    results = read(path) | {name: result}
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(json.dumps({key: asdict(results[key]) for key in sorted(results)}, indent=1) + "\n")
    partial.replace(path)
    return results
