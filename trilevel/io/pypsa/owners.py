"""Who owns each generator, storage unit and store. PyPSA does not know, so the user says."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from trilevel.case.cells import as_text
from trilevel.case.check import CaseError, refuse
from trilevel.faults import listing, quote, suggest
from trilevel.io.files.csvfile import read_csv
from trilevel.io.files.sheet import Sheet
from trilevel.io.files.store import open_tables
from trilevel.io.pypsa.assets import Assets

HEADERS = {"generator": "generator", "name": "generator", "firm": "firm", "owner": "firm"}
"""Each accepted header of an ownership table, and the column that it names."""


def find_owners(assets: Assets, owner: Any) -> pd.Series:
    """The firm of each asset, from a mapping or from a column of the network; '' if it has none."""
    table, buses = assets.table, assets.static("buses")
    firms = [""] * len(table)
    if isinstance(owner, Mapping | pd.Series):
        firms = _mapped(assets, owner)
    elif isinstance(owner, str) and owner in table:
        firms = list(table[owner])
    elif isinstance(owner, str) and owner in buses:
        firms = list(table["bus"].map(buses[owner]))
    elif assets.name == "generators":
        assets.report.faults.append(_no_such_column(assets, owner))
        firms = ["?"] * len(table)  # one fault says it all
    return pd.Series([as_text(name).strip() for name in firms], table.index, object)


def _no_such_column(generators: Assets, owner: Any) -> str:
    if not isinstance(owner, str):
        return "owner must be the name of a column, or a mapping from generator to firm."
    components = (generators.network.components[name] for name in ("generators", "buses"))
    added = [name for each in components for name in each.static if name not in each.defaults.index]
    guess = suggest(owner, [*added, "bus", "carrier"])
    return f"owner: neither the generators nor the buses have a column {quote(owner)}. {guess}"


def _mapped(assets: Assets, owner: Mapping | pd.Series) -> list[str]:
    report, names = assets.report, assets.table.index
    firms: dict[str, str] = {}
    shared = []
    for name, firm in owner.items():
        first = firms.setdefault(as_text(name), as_text(firm))
        if not pd.api.types.is_scalar(firm) or first != as_text(firm):
            shared.append(name)
    remedy = "Keep one owner, or split the generator by their shares."
    report.fault("More than one owner is given for the generators", shared, remedy)

    known = pd.concat(map(assets.static, ("generators", "storage_units", "stores"))).index
    for name in known.difference(list(firms)):
        if _spaced(name) in firms and _spaced(name) not in known:
            firms[name] = firms.pop(_spaced(name))
    unused = [name for name in firms if name not in known and assets.name == "generators"]
    if unused and len(unowned := names.difference(list(firms))):  # likely a slip for one of these
        guess = suggest(unused[0], unowned)
        report.faults.append(f"owner: the network has no generator {listing(unused, 5)}. {guess}")
    report.note("Skipped the owners of names that are no generator", unused)
    return [firms.get(name, "") for name in names]


def _spaced(name: str | None) -> str:
    """A name without doubled or non-breaking spaces, which nobody sees in a spreadsheet."""
    return " ".join(as_text(name).split())


def read_owners(path: Path) -> dict[str, str]:
    """The columns `generator` and `firm` of a CSV file, or of a sheet in a workbook."""
    if path.suffix.lower() == ".xlsx":
        with open_tables(path) as entries:
            tables = [entry.read(HEADERS) for entry in entries]
    else:
        tables = [read_csv(path, HEADERS)]
    sheets = (Sheet(table, HEADERS) for table in tables)
    found = [sheet for sheet in sheets if "generator" in sheet and "firm" in sheet]
    if len(found) != 1:
        raise CaseError(
            f"{path} needs one table whose header names the columns 'generator' and 'firm', "
            f"and has {len(found) or 'none'}."
        )
    sheet = found[0]
    names, firms = (list(map(_spaced, sheet.labels(column))) for column in ("generator", "firm"))
    owners = dict(zip(names[::-1], firms[::-1], strict=True))  # the first row of each counts
    sheet.fault(
        [bool(name) and owners[name] != firm for name, firm in zip(names, firms, strict=True)],
        "firm",
        lambda k: f"{quote(names[k])} already belongs to {quote(owners[names[k]])}. Keep one row.",
    )
    refuse(sheet.faults)
    return owners
