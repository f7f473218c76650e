"""The figures command: the paper's Figures 1 to 4 and Table 1, each as PDF, PNG and CSV."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from trilevel import api, benchmark
from trilevel.io.files.atomic import replacing
from trilevel.io.files.store import as_path
from trilevel.io.load import load_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Exhibit = tuple[str, "Figure", pd.DataFrame]
"""A file name without its suffix, the picture, and the numbers in it."""

WEIGHTS = (0.8, 0.4)
"""The two regulators of the paper's section 4.2."""

DESCRIPTION = """Figures 1 and 2 are drawn from recorded benchmark runs. Table 1 is counted from the
built models, and Figures 3 and 4 are solved afresh. Each CSV file holds the numbers in its picture.
Files of the same names are replaced."""


def register(commands: argparse._SubParsersAction) -> None:
    """Add the command to the parser."""
    parser = commands.add_parser(
        "figures",
        help="write the paper's figures and table as PDF, PNG and CSV",
        description=DESCRIPTION,
    )
    parser.add_argument("folder", type=as_path, metavar="FOLDER", help="where to write them")
    parser.add_argument(
        "--runs",
        type=as_path,
        metavar="FILE",
        help="a benchmark's rows; default: the recorded ones",
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    from trilevel.plot.canvas import save

    folder = arguments.folder
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder.")
    runs = benchmark.load_runs(arguments.runs)
    # Draw everything first, so that a failure leaves no mix of old and new files.
    for name, figure, table in [*_experiment(runs), *_case_study()]:
        for suffix in ("pdf", "png"):
            save(figure, folder / f"{name}.{suffix}")
        with replacing(folder / f"{name}.csv") as draft:
            table.to_csv(draft, index=False)
        print(f"Wrote {folder / name}.pdf, .png and .csv")
    return 0


def _experiment(runs: pd.DataFrame) -> Iterator[Exhibit]:
    """Section 4.1."""
    from trilevel.plot.benchmark import distributions, select, size_table, solution_times

    near, base = select(runs)
    columns = [*benchmark.Size._fields, "seed", "name", "trivial", "status", "time"]
    rows = runs.loc[near.index, columns].rename(columns={"name": "method", "time": "seconds"})
    yield "figure-1", solution_times(runs), benchmark.at_size(rows, base)
    yield "figure-2", distributions(runs), rows

    sizes = benchmark.model_sizes()
    yield "table-1", size_table(sizes, benchmark.PAPER_SIZE), sizes.reset_index()


def _case_study() -> Iterator[Exhibit]:
    """Section 4.2."""
    from trilevel import plot

    case = load_case("nordic")
    results = [api.solve(case, weight) for weight in WEIGHTS]
    both = xr.concat(results, pd.Index(WEIGHTS, name="weight"), data_vars="all", coords="minimal")

    output = (both["production"] * both["day_weight"]).sum(["firm", "node", "day"])
    yield "figure-3", plot.portfolio(results), _tidy(tax=both["tax"], production_mw=output)

    flows = _tidy(tax=both["tax"], flow_mw=both["flow"], congested=both["congested"])
    for end in ("from", "to"):
        price = both["price"].sel(node=both[f"line_{end}"])
        flows = flows.merge(_tidy(**{end: both[f"line_{end}"], f"price_{end}": price}))
    yield "figure-4", plot.flows(results), flows


def _tidy(**columns: xr.DataArray) -> pd.DataFrame:
    data = xr.Dataset({name: values.reset_coords(drop=True) for name, values in columns.items()})
    order = sorted(data.dims, key=lambda dim: dim != "weight")
    return data.to_dataframe(order).reset_index()
