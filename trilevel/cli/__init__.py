"""The command line. Each module beside this one registers its own commands."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from trilevel.about import VERSION
from trilevel.cli import benchmark, cases, figures, solving

EXIT_CODES = """Exit status: 0 on an optimum; 1 where there is none, or the solve fails; 2 on bad
input, or a file that cannot be written; 130 after Ctrl-C."""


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
        _drop_output()
        return 0
    except (BrokenExecutor, ChildProcessError):
        return _fail("a worker was killed, perhaps for lack of memory. Use fewer --workers.", 1)
    except MemoryError:
        return _fail("out of memory. Use fewer --workers, or a case with fewer days.", 1)
    except (ValueError, OSError, ImportError) as error:
        return _fail(error, 2)
    except ArithmeticError as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _drop_output() -> None:
    """Or Python would try again, and complain, as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(error: object, status: int) -> int:
    try:
        sys.stdout.flush()
    except OSError:
        _drop_output()
    print(f"error: {error}", file=sys.stderr)
    return status
