"""Reproduce the results of Feiguin, Somma and Batista, arXiv:1303.0305. See docs/paper.md."""

import argparse
import sys
from pathlib import Path

from reproduction.paper import FULL, QUICK, reproduce

from erm_gpu import ErmError


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--quick", action="store_true", help="small lattices, in seconds")
    parser.add_argument("--beyond", action="store_true", help="add the 8x8 torus, which takes many minutes")
    parser.add_argument(
        "--runs", type=Path, default=Path("runs"), metavar="DIR", help="runs and values (runs)"
    )
    parser.add_argument("--figures", type=Path, metavar="DIR", help="pictures (the folder figures in --runs)")
    arguments = parser.parse_args()
    figures = arguments.figures or arguments.runs / "figures"
    try:
        print(reproduce(QUICK if arguments.quick else FULL, arguments.beyond, arguments.runs, figures))
    except (ErmError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return 130
    print(f"\nThe figures are in {figures}.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
