"""The commands that work on a case alone: check and convert."""

import argparse

from trilevel.case import load_case

CASE_HELP = "a built-in case (nordic, nordic-hourly, duopoly, two-node), a folder, .xlsx or .nc"


def register(commands: argparse._SubParsersAction) -> None:
    """Add the commands to the parser."""
    check = commands.add_parser("check", help="report every fault in a case at once")
    check.add_argument("case", metavar="CASE", help=CASE_HELP)
    check.set_defaults(run=_check)

    convert = commands.add_parser("convert", help="write a case in another format, or a template")
    convert.add_argument("case", metavar="CASE", help=CASE_HELP)
    convert.add_argument("target", metavar="TARGET", help="a folder, .xlsx or .nc")
    convert.set_defaults(run=_convert)


def _check(arguments: argparse.Namespace) -> int:
    case = load_case(arguments.case)
    sizes = {
        dim: case.sizes.get(dim)
        for dim in ("firm", "source", "node", "line", "link", "day", "hour")
    }
    sizes["unit"] = int((case["capacity"] > 0).sum())
    counts = ", ".join(f"{n} {name}{'s' * (n != 1)}" for name, n in sizes.items() if n is not None)
    print(f"{arguments.case} has no faults: {counts}.")
    return 0


def _convert(arguments: argparse.Namespace) -> int:
    from trilevel.case import save_case

    save_case(load_case(arguments.case), arguments.target)
    print(f"Wrote {arguments.target}.")
    return 0
