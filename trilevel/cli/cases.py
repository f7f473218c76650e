"""The commands that work on a case alone: check, convert and calibrate."""

import argparse
import re
import textwrap
import warnings
from pathlib import Path

import xarray as xr

from trilevel.calibration import calibrate
from trilevel.case import CaseError, check_case
from trilevel.case.fields import BY_PERIOD, OPTIONAL, STEP, TIMED, VARIABLES
from trilevel.case.periods import ever
from trilevel.io.files.store import as_path, format_of
from trilevel.io.load import BUILT_IN, load_case
from trilevel.io.pypsa import KINDS, from_pypsa, is_pypsa, read_owners
from trilevel.io.save import save_case

CASE_HELP = f"a built-in case ({', '.join(BUILT_IN)}), a folder, .xlsx or .nc"
NEEDED = ("owner", "price", "elasticity", "renewable")
"""What a PyPSA network does not say."""
PYPSA_FLAGS = (*NEEDED, "emissions", "leave_out", "invest")


def register(commands: argparse._SubParsersAction) -> None:
    """Add the commands to the parser."""
    check = commands.add_parser("check", help="report every fault in a case at once")
    check.add_argument("case", metavar="CASE", help=CASE_HELP)
    check.set_defaults(run=_check)

    convert = commands.add_parser(
        "convert", help="write a case in another format, a template, or a PyPSA network as a case"
    )
    convert.add_argument("case", metavar="CASE", help=f"{CASE_HELP}; or PyPSA's .nc or folder")
    convert.add_argument("target", metavar="TARGET", help="a folder, .xlsx or .nc")
    convert.add_argument(
        "--force", action="store_true", help="replace TARGET; what it held is kept as a .bak"
    )
    convert.set_defaults(run=_convert)
    _add_pypsa_options(
        convert.add_argument_group("for a PyPSA network", "The first four are needed.")
    )

    fit = commands.add_parser("calibrate", help="scale the firms' conduct to fit a mean price")
    option = fit.add_argument
    option("case", metavar="CASE", help=CASE_HELP)
    option("--price", type=float, required=True, metavar="P", help="€/MWh, by consumption")
    option("--tax", type=float, default=0, metavar="X", help="€/t at that price; default: 0")
    option("--market", choices=("poolco", "bilateral"), default="poolco", help="default: poolco")
    option("--output", metavar="TARGET", help="save the fitted case to a folder, .xlsx or .nc")
    option("--force", action="store_true", help="replace TARGET; what it held is kept as a .bak")
    fit.set_defaults(run=_calibrate)


def _add_pypsa_options(group: argparse._ArgumentGroup) -> None:
    def several(flag: str, metavar: str, text: str, nargs: str = "+") -> None:
        group.add_argument(flag, nargs=nargs, action="extend", metavar=metavar, help=text)

    group.add_argument(
        "--owner",
        metavar="COLUMN|FILE",
        help="a column of the generators or buses, or a .csv or .xlsx of generator and firm; "
        "storage units and stores need owners too",
    )
    group.add_argument("--price", type=float, metavar="P", help="€/MWh at PyPSA's load")
    group.add_argument("--elasticity", type=float, metavar="E", help="of demand, such as -0.3")
    several("--renewable", "CARRIER", "the renewable carriers; the flag alone means none", "*")
    several("--emissions", "CARRIER=RATE", "t/MWh of electricity; default: from co2_emissions")
    several("--leave-out", "KIND", f"what to do without: all, or any of {', '.join(KINDS)}")
    group.add_argument(
        "--invest", action="store_true", default=None, help="let firms build extendable generators"
    )


def _check(arguments: argparse.Namespace) -> int:
    case = load_case(arguments.case)
    print(f"{arguments.case} has no faults: {_counts(case)}.")
    if features := _features(case):
        print(f"It also gives {', '.join(features)}.")
    return 0


def _calibrate(arguments: argparse.Namespace) -> int:
    if arguments.output:
        _check_target(as_path(arguments.output), arguments.force)
    case = calibrate(load_case(arguments.case), arguments.price, arguments.tax, arguments.market)
    print(f"This conduct gives a mean price of {arguments.price:g} €/MWh:")
    print(case["conduct"].to_series().to_string(header=False))
    if arguments.output:
        save_case(case, arguments.output)
        print(f"Wrote {arguments.output}.")
    return 0


def _check_target(target: Path, force: bool) -> bool:
    """Refuse a bad place for a case before the work. Returns whether something is there."""
    format_of(target)
    if is_pypsa(target):
        raise CaseError(f"{target} holds a PyPSA network. Write the case somewhere else.")
    is_taken = any(target.iterdir()) if target.is_dir() else target.exists()
    if is_taken and not force:
        raise CaseError(
            f"{target} exists. Give another name, or add --force to replace it and keep a .bak."
        )
    return is_taken


def _convert(arguments: argparse.Namespace) -> int:
    target = as_path(arguments.target)
    is_taken = _check_target(target, arguments.force)
    given = [name for name in PYPSA_FLAGS if getattr(arguments, name) is not None]
    is_network = is_pypsa(as_path(arguments.case))
    case = _import(arguments, given) if is_network else load_case(arguments.case)
    if given and not is_network:
        raise CaseError(f"{arguments.case} is not a PyPSA network. Drop {_flags(given)}.")
    save_case(case, target)
    print(f"Wrote {arguments.target}: {_counts(case)}.")
    if is_taken:
        print("Whatever it held that differs is kept as a .bak.")
    if is_network:
        _print_list("Left out", case.attrs["left_out"].splitlines())
        _print_list("Assumed", case.attrs["assumptions"].splitlines())
    return 0


def _print_list(title: str, entries: list[str]) -> None:
    if entries:
        print(f"{title}:", *(f"- {textwrap.shorten(text, 240)}" for text in entries), sep="\n")


def _import(arguments: argparse.Namespace, given: list[str]) -> xr.Dataset:
    if missing := [name for name in NEEDED if name not in given]:
        raise CaseError(
            f"{arguments.case} is a PyPSA network, which has no owners, no demand curves and no "
            f"mark for renewables. Add {_flags(missing)}, as in:\n"
            "  --owner owners.csv --price 50 --elasticity -0.3 --renewable wind solar\n"
            "The table has the columns generator and firm. A column of the network will do too."
        )
    table = as_path(arguments.owner)
    is_table = table.is_file() or table.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx")
    if is_table and not table.is_file():
        raise CaseError(f"--owner: there is no file {table}.")
    owner = read_owners(table) if is_table else arguments.owner
    warnings.filterwarnings("ignore", "Left out")  # the summary lists it
    return from_pypsa(
        arguments.case,
        owner=owner,
        price=arguments.price,
        elasticity=arguments.elasticity,
        renewable=_split(arguments.renewable),
        emissions=_rates(arguments.emissions),
        leave_out=_split(arguments.leave_out),
        invest=bool(arguments.invest),
    )


def _split(values: list[str] | None, comma: str = ",") -> list[str]:
    """The items of a flag, whether spaces or commas part them."""
    items = (item.strip() for value in values or () for item in re.split(comma, value))
    return [item for item in items if item]


def _rates(values: list[str] | None) -> dict[str, float]:
    rates = {}
    for item in _split(values, r",(?=[^,=]*=|$)"):  # the comma in 0,4 parts nothing
        try:
            carrier, rate = item.rsplit("=", 1)
            rates[carrier.strip()] = float(rate)
        except ValueError:
            raise CaseError(
                f'--emissions: {item!r} is not like gas=0.4 or "Hard Coal=0.85".'
            ) from None
    return rates


def _flags(names: list[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)


def _counts(case: xr.Dataset) -> str:
    dims = ("firm", "source", "node", "line", "link", *STEP, "storage", "project")
    sizes = {dim: case.sizes[dim] for dim in dims if dim in case.sizes}
    sizes["unit"] = int(ever(case["capacity"] > 0).sum())
    counts = []
    for dim, size in sizes.items():
        noun = "storage plant" if dim == "storage" else dim
        counts.append(f"1 {noun}" if size == 1 else f"{size} {noun}s")
    return ", ".join(counts)


def _features(case: xr.Dataset) -> list[str]:
    """The optional data that takes effect, so that a user sees that a column was read."""
    with warnings.catch_warnings(action="ignore"):  # loading has given them
        case = check_case(case)
    given = [name for name in VARIABLES if name in OPTIONAL and name in case]
    varying = [name for name in sorted(TIMED) if name in case and "day" in case[name].dims]
    if "inflow" in case and case["inflow"].any():
        given.append("inflow")
    used = [name for name in given if name not in ("name", "lon", "lat", "year")]
    by_period = [name for name in VARIABLES if name in BY_PERIOD & case.data_vars.keys()]
    used += [f"{name} by period" for name in by_period if "period" in case[name].dims]
    return used + [f"{name} that varies in time" for name in varying]
