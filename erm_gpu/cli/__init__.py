"""The command `erm-gpu`. Each module here registers one subcommand, and imports the rest when it runs."""

import argparse
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from erm_gpu.errors import ErmError, unknown
from erm_gpu.version import __version__

_COMMANDS = ("solve", "info", "measure", "plot", "verify", "estimate", "models", "doctor", "calibrate")

_EXAMPLES = """examples:
  erm-gpu solve plaquette --size 6x6 --output run.h5
  erm-gpu measure run.h5 --help
  erm-gpu models"""


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one message, with the nearest valid name."""

    def __init__(self, **keywords: Any):
        keywords.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        # An abbreviation would stop working as soon as another flag begins the same way.
        super().__init__(allow_abbrev=False, **keywords)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, extra = super().parse_known_args(args, namespace)
        if extra and extra[0].startswith("-"):
            raise unknown(
                "option", extra[0].split("=")[0], [x for x in self._option_string_actions if x[1] == "-"]
            )
        return parsed, extra

    def error(self, message: str) -> NoReturn:
        if match := re.fullmatch(r"argument (\S+): invalid choice: '(.*)' \(choose from (.*)\)", message):
            raise unknown(match[1].strip("-").lower(), match[2], match[3].replace("'", "").split(", "))
        raise ErmError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="erm-gpu",
        description="Find the whole exact ground space of a frustration-free Hamiltonian.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"erm-gpu {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        importlib.import_module(f"{__name__}.{name}").register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for either verdict, 1 for a failed check, 2 for an error, 130 after Ctrl-C."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            arguments = _parser().parse_args(argv)
            status = arguments.run(arguments) or 0
            sys.stdout.flush()
            return int(status)
    except ErmError as error:
        print(f"error: {error}", file=sys.stderr)
    except MemoryError:
        print("error: The machine ran out of memory. Set a lower budget with --memory.", file=sys.stderr)
    except KeyboardInterrupt as stop:
        print(str(stop) or "Interrupted.", file=sys.stderr)
        return 130
    except SystemExit as stop:
        if hasattr(stop, "message"):
            print(stop.message, file=sys.stderr)
        raise
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 2
