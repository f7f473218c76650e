"""The commands that compute something: solve, equilibrium, frontier and nash."""

import argparse
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from trilevel import api
from trilevel.arguments import MARKETS, SOLVERS, check_number
from trilevel.cli import summary
from trilevel.cli.cases import CASE_HELP
from trilevel.dispatch import FOR_EQUILIBRIUM, FOR_FRONTIER, FOR_SOLVE
from trilevel.io.files.store import as_path, format_of
from trilevel.io.load import load_case
from trilevel.io.stored import save_result
from trilevel.market.instruments import SELECTORS, Instrument, Subsidy, Tax
from trilevel.methods.plans import OPERATORS
from trilevel.methods.welfare import near_best

COMMON = ("run", "case", "json", "output", "plot", "shown_damage")
"""Every other argument goes, under its own name, to the function that the command calls."""
INSTRUMENT = (
    "'tax' or 'subsidy', then any of nodes=, zones=, sources=, firms=, periods= (labels, with "
    "commas between), growth=, rate=, upper= and name="
)


def register(commands: argparse._SubParsersAction) -> None:
    """Add the commands to the parser."""
    solve = commands.add_parser("solve", help="find the regulator's best tax")
    aim = solve.add_mutually_exclusive_group(required=True).add_argument
    aim("--weight", type=float, metavar="R", help="maximise R × MW − (1 − R) × t/h; 0 to 1")
    aim("--damage", type=float, metavar="D", help="maximise welfare, at a damage of D €/t")
    aim("--emission-cap", type=float, metavar="E", help="the lowest tax that leaves at most E t/h")
    option = solve.add_argument
    option("--zone", metavar="Z", help="with --damage: maximise this zone's own welfare")
    option("--max-tax", type=float, metavar="X", help="the highest tax allowed, in €/t")
    option("--min-renewable-share", type=float, metavar="S", help="a floor at every node; 0 to 1")
    option("--method", choices=FOR_SOLVE, default="auto", help="default: auto")
    option("--gap", type=float, metavar="G", help="where the search stops; default: 0.0001")
    option("--solver", choices=SOLVERS, help="not for the path or the search; default: scip")
    option("--time-limit", type=float, metavar="T", help="seconds until it stops")
    option("--no-tighten", dest="tighten", action="store_false", help="solve the model as printed")
    _add_common(solve, api.solve, "the map of flows and prices")

    equilibrium = commands.add_parser("equilibrium", help="solve the market at a given tax")
    option = equilibrium.add_argument
    option(
        "--tax", type=_tax, required=True, metavar="X", help="€/t, or by period: 2030=20,2040=35"
    )
    option("--method", choices=FOR_EQUILIBRIUM, default="auto", help="default: auto")
    _add_common(equilibrium, api.equilibrium, "the map of flows and prices")

    frontier = commands.add_parser("frontier", help="trace production and emissions over all taxes")
    option = frontier.add_argument
    option("--damage", dest="shown_damage", type=float, metavar="D", help="show welfare, at D €/t")
    option("--zone", metavar="Z", help="add this zone's surplus to --json and --output")
    option("--method", choices=FOR_FRONTIER, default="auto", help="default: auto")
    option("--gap", type=float, metavar="G", help="the search's accuracy; default: 0.01")
    option("--time-limit", type=float, metavar="T", help="seconds until it stops")
    _add_common(frontier, api.frontier, "the frontier")

    nash = commands.add_parser("nash", help="let zones set their own taxes against each other")
    option = partial(
        nash.add_argument, type=partial(_by_label, "zone", "FI=50,DK=12.5"), metavar="Z=X,..."
    )
    option("--damage", required=True, help="the players, each with its damage in €/t")
    option("--start", help="a rate for each player; default: 0, and then high ones")
    nash.add_argument("--time-limit", type=float, metavar="T", help="seconds until it stops")
    _add_common(nash, _nash, "the maps of flows and prices")


def _nash(case: xr.Dataset, instruments: Any = (), operator: Any = None, **rest: Any) -> xr.Dataset:
    chosen = {",".join(each.zones or ()): each for each in instruments}
    if "" in chosen or len(chosen) < len(instruments) or operator:
        raise ValueError("nash takes no --operator, and one --instrument with zones= for a player.")
    return api.nash(case, instruments=chosen, **rest)


def _tax(text: str) -> float | dict[str, float]:
    with suppress(ValueError):
        return float(text)
    return _by_label("period", "2030=20,2040=35, or give one number", text)


def _by_label(what: str, example: str, text: str) -> dict[str, float]:
    pairs = [part.strip().rpartition("=")[::2] for part in text.split(",")]
    with suppress(ValueError):
        if len(dict(pairs)) == len(pairs) and "" not in dict(pairs):
            return {label: float(number) for label, number in pairs}
    raise argparse.ArgumentTypeError(f"{text!r}: name each {what} once, as in {example}")


def _add_common(parser: argparse.ArgumentParser, compute: Callable, figure: str) -> None:
    option = parser.add_argument
    option("case", metavar="CASE", help=CASE_HELP)
    option("--market", choices=MARKETS, default="poolco", help="default: poolco")
    repeated: dict[str, Any] = {"dest": "instruments", "action": "append", "metavar": "TEXT"}
    option("--instrument", type=_instrument, help=f"{INSTRUMENT}; may be repeated", **repeated)
    option("--operator", choices=OPERATORS, help="its aim, if it has projects; default: rent")
    option("--workers", type=_workers, metavar="N", help="processes, or a Dask scheduler's address")
    option("--no-progress", dest="progress", action="store_false", help="show no progress")
    option("--json", action="store_true", help="print JSON instead of the summary")
    option("--output", type=as_path, metavar="FILE", help="save all to .nc, .xlsx or a CSV folder")
    option("--plot", type=as_path, metavar="FILE", help=f"draw {figure} to .png, .pdf or .svg")
    parser.set_defaults(run=partial(_run, compute), shown_damage=None)


def _workers(text: str) -> int | str:
    if not (text.isdecimal() or ":" in text):
        raise argparse.ArgumentTypeError("give a number, or an address such as tcp://host:8786")
    return text if ":" in text else int(text)


def _instrument(text: str) -> Instrument:
    """Read such as "tax nodes=FI,SE upper=50"."""
    try:
        kind, *words = shlex.split(text) or [""]
        given = dict(word.partition("=")[::2] for word in words)
        lists, numbers = (*SELECTORS, "periods"), ("growth", "rate", "upper")
        is_known = set(given) <= {*lists, *numbers, "name"} and all(given.values())
        if kind not in ("tax", "subsidy") or not is_known or len(given) < len(words):
            raise ValueError(f"Write {INSTRUMENT}, each once.")
        settings: dict[str, Any] = dict(given)
        settings |= {key: given[key].split(",") for key in lists if key in given}
        settings |= {key: float(given[key]) for key in numbers if key in given}
        return (Tax if kind == "tax" else Subsidy)(**settings)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r}: {error}") from None


def _run(compute: Callable[..., xr.Dataset], arguments: argparse.Namespace) -> int:
    settings = {k: x for k, x in vars(arguments).items() if k not in COMMON and x is not None}
    _check_targets(arguments)
    if (damage := arguments.shown_damage) is not None:
        check_number("damage", damage)
    result = compute(load_case(arguments.case), **settings)
    try:
        if arguments.output:
            save_result(result, arguments.output)
        if arguments.plot:
            _plot(result, arguments.plot, damage)
        is_exact = (result.attrs["method"], result.attrs["status"]) == ("path", "optimal")
        if damage is not None and is_exact:  # a result of solve has this already
            lowest, _, highest = near_best(result, damage)
            result.attrs["near_best"] = [lowest, highest]
    finally:  # a file that cannot be written must not cost the answer
        units = next((x.units for x in arguments.instruments or () if x.rate is None), Tax.units)
        print(summary.as_json(result) if arguments.json else summary.as_text(result, units))
    return 0 if result.attrs["status"] in ("optimal", "equilibrium") else 1


def _check_targets(arguments: argparse.Namespace) -> None:
    """Refuse a bad file name before the work, not after it."""
    if output := arguments.output:
        is_the_case = os.path.realpath(output) == os.path.realpath(as_path(arguments.case))
        if format_of(output) != "folder" and is_the_case:
            raise ValueError(f"--output {output} is the case itself. Give the result another name.")
    if arguments.plot:
        from trilevel.plot.canvas import image_format

        image_format(arguments.plot)


def _plot(result: xr.Dataset, path: Path, damage: float | None) -> None:
    from trilevel import plot
    from trilevel.plot.canvas import save

    if result["tax"].isnull().all():
        print(f"There is no equilibrium to draw, so {path} is not written.", file=sys.stderr)
    else:
        is_frontier = "breakpoint" in result.dims
        save(plot.frontier(result, damage) if is_frontier else plot.flows(result), path)
