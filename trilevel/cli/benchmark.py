"""The benchmark command."""

import argparse
from dataclasses import fields, replace
from pathlib import Path

import pandas as pd

from trilevel.arguments import SOLVERS
from trilevel.benchmark import DESIGNS, Design, Size, disagreements, run, summarise
from trilevel.benchmark.records import tasks_of
from trilevel.io.files.store import as_path

DESCRIPTION = """Solve seeded random instances, and save one CSV row for each instance and method.
Run the same command again to resume. The limit counts CPU time with SCIP, and elapsed time with
Gurobi. Exit status: 0 if all went well, time-outs included; 1 if a solve failed or disagrees with
the path; 2 on bad input."""
METHODS_HELP = """any of: path; mpec; strong-duality and lcp, which are tightened, as in
`trilevel solve`; strong-duality-printed and lcp-printed, which are as the paper prints them"""
DESIGN_HELP = """paper: the paper's experiment, 450 instances by both printed models for up to an
hour each, and by the path; quick: every method, in under two minutes. Other options override it"""


def register(commands: argparse._SubParsersAction) -> None:
    """Add the command to the parser."""
    parser = commands.add_parser(
        "benchmark", help="time the methods on random instances", description=DESCRIPTION
    )
    option, usual = parser.add_argument, Design()
    option("--design", choices=DESIGNS, help=DESIGN_HELP)
    option(
        "--size",
        dest="sizes",
        type=_size,
        action="append",
        metavar="F,S,N,D",
        help=f"firms, sources, nodes and days; may be repeated; default: {usual.sizes[0]}",
    )
    option("--vary", action="store_true", help="also one less and one more of each dimension")
    option("--instances", type=int, metavar="N", help=f"of each size; default: {usual.instances}")
    option(
        "--methods",
        type=lambda text: tuple(name.strip() for name in text.split(",")),
        metavar="M,M",
        help=f"{METHODS_HELP}; default: the path and both printed models",
    )
    option("--time-limit", type=float, metavar="T", help=f"seconds; default: {usual.time_limit}")
    option("--solver", choices=SOLVERS, help=f"default: {usual.solver}")
    option("--weight", type=float, metavar="R", help=f"as in solve; default: {usual.weight}")
    option("--output", type=as_path, metavar="FILE", help="default: runs.csv; with --speed, none")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="local processes; default: one for each core")
    where("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    option(
        "--speed",
        nargs="*",
        metavar="CASE",
        help="instead, time each method against its peer, also on any CASE; takes a minute",
    )
    parser.set_defaults(run=_run)


def _size(text: str) -> Size:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 4 or not all(part.isdecimal() and int(part) for part in parts):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no size. Give firms, sources, nodes and days, each 1 or more: 2,3,2,2"
        )
    return Size(*map(int, parts))


def _design(arguments: argparse.Namespace) -> Design:
    given = {field.name: getattr(arguments, field.name) for field in fields(Design)}
    given["sizes"] = given["sizes"] and tuple(given["sizes"])
    design = DESIGNS.get(arguments.design, Design())
    design = replace(design, **{name: x for name, x in given.items() if x is not None})
    if arguments.vary:
        return replace(design, sizes=tuple(near for size in design.sizes for near in size.varied()))
    return design


def _run(arguments: argparse.Namespace) -> int:
    if arguments.speed is not None:
        from trilevel.benchmark import speed

        if any(x for name, x in vars(arguments).items() if name not in ("run", "speed", "output")):
            raise ValueError("--speed takes no other option than --output. Leave the others out.")
        if arguments.output and not _is_free_for(arguments.output, ",".join(speed.COLUMNS)):
            raise ValueError(f"{arguments.output} is no table of speeds. Give another --output.")
        speed.main(arguments.speed, arguments.output)
        return 0

    arguments.output = arguments.output or "runs.csv"
    runs = run(
        _design(arguments),
        arguments.output,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
    )
    print(f"{arguments.output} holds all {len(runs)} rows.\n")
    print(summarise(runs).to_string(float_format="{:.3g}".format, na_rep="-"))
    print("\nMedians are of the solver's own time, with time-outs counted at the limit.")
    return _report_faults(runs)


def _is_free_for(path: Path, header: str) -> bool:
    """Whether a file is absent, or an earlier table with this header."""
    if not path.exists():
        return True
    with path.open(errors="replace") as file:
        return file.read(len(header)) == header


def _report_faults(runs: pd.DataFrame) -> int:
    wrong, failed = disagreements(runs), runs[runs.status == "error"]
    if not (runs.method == "path").any():
        print("Add path to --methods to have every answer checked against the exact optimum.")
    elif wrong.empty and failed.empty:
        print("Every answer and every bound agrees with the path's optimum.")
    for task, row in zip(tasks_of(wrong), wrong.itertuples(), strict=True):
        found = f"{row.status}, objective {row.objective:.10g}, bound {row.bound:.10g}"
        print(f"{task} disagrees with the path's {row.optimum:.10g}: {found}")
    for error, count in failed.error.value_counts().items():
        print(f"{count} failed: {error}")
    if len(failed):
        print("To try a failed solve again, delete its row.")
    return 1 if len(wrong) or len(failed) else 0
