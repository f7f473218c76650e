"""The command line. Each module beside this one registers its own commands."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from trilevel.about import VERSION
from trilevel.cli import benchmark, cases, figures, solving

EXIT_CODES = "Exit status: 0 on an optimum, 1 where there is none, 2 on bad input."


def build_parser() -> argparse.ArgumentParser:
    """The parser of `trilevel` and all its commands."""
    parser = argparse.ArgumentParser(
        prog="trilevel",
        description="Exact carbon taxes for Cournot power markets.",
        epilog=f"Try: trilevel solve nordic --weight 0.4. {EXIT_CODES}",
    )
    parser.add_argument("--version", action="version", version=f"trilevel {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (solving, cases, benchmark, figures):
        module.register(commands)
    # An abbreviation that works today would break as soon as a flag is added.
    for each in (parser, *commands.choices.values()):
        each.allow_abbrev = False
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):  # € and labels must not crash an ASCII console
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = arguments.run(arguments)
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, ImportError) as error:
        return _fail(error, 2)
    except ArithmeticError as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(error: object, status: int) -> int:
    print(f"error: {error}", file=sys.stderr)
    return status
