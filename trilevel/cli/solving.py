"""The commands that compute something: solve, equilibrium and frontier."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import xarray as xr

from trilevel import regulator
from trilevel.arguments import MARKETS, SOLVERS
from trilevel.cli import summary
from trilevel.cli.cases import CASE_HELP
from trilevel.io.files.store import as_path, format_of
from trilevel.io.load import load_case
from trilevel.io.stored import save_result

COMMON = ("run", "case", "json", "output", "plot")
"""Every other argument goes, under its own name, to the function that the command calls."""


def register(commands: argparse._SubParsersAction) -> None:
    """Add the commands to the parser."""
    solve = commands.add_parser("solve", help="find the regulator's best tax")
    aim = solve.add_mutually_exclusive_group(required=True).add_argument
    aim("--weight", type=float, metavar="R", help="maximise R × MW − (1 − R) × t/h; 0 to 1")
    aim("--damage", type=float, metavar="D", help="maximise welfare, at a damage of D €/t")
    aim("--emission-cap", type=float, metavar="E", help="the lowest tax that leaves at most E t/h")
    option = solve.add_argument
    option("--max-tax", type=float, metavar="X", help="the highest tax allowed, in €/t")
    option("--min-renewable-share", type=float, metavar="S", help="a floor at every node; 0 to 1")
    option("--method", choices=regulator.METHODS, default="path", help="default: path")
    option("--solver", choices=SOLVERS, help="not for the path; default: scip")
    option("--time-limit", type=float, metavar="T", help="seconds for the solver")
    option("--no-tighten", dest="tighten", action="store_false", help="solve the model as printed")
    _add_common(solve, regulator.solve, "the map of flows and prices")

    equilibrium = commands.add_parser("equilibrium", help="solve the market at a given tax")
    equilibrium.add_argument("--tax", type=float, required=True, metavar="X", help="in €/t")
    equilibrium.add_argument(
        "--method", choices=("path", "qp"), default="path", help="default: path"
    )
    _add_common(equilibrium, regulator.equilibrium, "the map of flows and prices")

    frontier = commands.add_parser("frontier", help="trace production and emissions over all taxes")
    _add_common(frontier, regulator.frontier, "the frontier")


def _add_common(parser: argparse.ArgumentParser, compute: Callable, figure: str) -> None:
    option = parser.add_argument
    option("case", metavar="CASE", help=CASE_HELP)
    option("--market", choices=MARKETS, default="poolco", help="default: poolco")
    option("--json", action="store_true", help="print JSON instead of the summary")
    option("--output", metavar="FILE", help="save everything to .nc, .xlsx or a folder of CSVs")
    option("--plot", metavar="FILE", help=f"draw {figure} to .png, .pdf or .svg")
    parser.set_defaults(run=partial(_run, compute))


def _run(compute: Callable[..., xr.Dataset], arguments: argparse.Namespace) -> int:
    settings = {name: value for name, value in vars(arguments).items() if name not in COMMON}
    _check_targets(arguments)
    result = compute(load_case(arguments.case), **settings)
    try:
        if arguments.output:
            save_result(result, arguments.output)
        if arguments.plot:
            _plot(result, arguments.plot)
    finally:  # a file that cannot be written must not cost the answer
        print(summary.as_json(result) if arguments.json else summary.as_text(result))
    return 0 if result.attrs["status"] == "optimal" else 1


def _check_targets(arguments: argparse.Namespace) -> None:
    """Refuse a bad file name before the work, not after it."""
    if arguments.output:
        output = as_path(arguments.output)
        is_the_case = output.resolve() == as_path(arguments.case).resolve()
        if format_of(output) != "folder" and is_the_case:
            raise ValueError(f"--output {output} is the case itself. Give the result another name.")
    if arguments.plot:
        from trilevel.plot.canvas import image_format

        image_format(arguments.plot)


def _plot(result: xr.Dataset, path: str) -> None:
    from trilevel import plot
    from trilevel.plot.canvas import save

    if result["tax"].isnull().all():
        print(f"There is no equilibrium to draw, so {path} is not written.", file=sys.stderr)
    else:
        save(plot.frontier(result) if "breakpoint" in result.dims else plot.flows(result), path)
