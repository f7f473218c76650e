"""Recognise and open a PyPSA network, without changing it or going online."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from os import PathLike
from typing import Any

from trilevel.case.check import CaseError, refuse
from trilevel.faults import FileError
from trilevel.io.files.netcdf import check_header, variable_names
from trilevel.io.files.store import as_path
from trilevel.io.pypsa.folder import WEIGHTINGS, misread, unreadable


def is_pypsa(path: str | PathLike) -> bool:
    """Whether a folder or a netCDF file holds a PyPSA network, judged by its content."""
    path = as_path(path)
    if path.is_dir():
        tables = {file.stem.casefold() for file in path.iterdir()}
        return (path / "buses.csv").is_file() and "units" not in tables
    return path.is_file() and "buses_i" in variable_names(path)


def open_network(source: Any) -> Any:
    """The network itself, or the one that is stored at a path."""
    pypsa = _import_pypsa()
    if isinstance(source, pypsa.Network):
        return source
    if not isinstance(source, str | PathLike):
        raise CaseError(f"Give a pypsa.Network or the path of one, not {type(source).__name__}.")
    path = as_path(source)
    if not path.exists():
        raise CaseError(f"There is no file or folder {source}.")
    if not is_pypsa(path):
        raise CaseError(
            f"{source} is not a PyPSA netCDF file, nor a folder with PyPSA's buses.csv. Open any "
            "other format with pypsa.Network, and pass the network."
        )
    with _quiet_and_offline():
        network = pypsa.Network()
        try:
            if path.is_dir():
                refuse(list(unreadable(path, network)))
                network.import_from_csv_folder(path.resolve())
                for each in network.components.values():  # a spreadsheet's rows of bare commas
                    each.static = each.static[each.static.index.notna()]
                refuse(list(misread(path, network)))
            else:
                check_header(path)
                network.import_from_netcdf(path.resolve())
        except (CaseError, FileError) as error:
            raise CaseError(str(error)) from None
        except (ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
            raise CaseError(f"PyPSA cannot read {source}: {error}") from error
    weightings = network.snapshot_weightings.reindex(columns=WEIGHTINGS, fill_value=1.0)
    network.snapshot_weightings = weightings  # PyPSA's default, which it forgets on reading
    return network


def with_impedances(network: Any) -> Any:
    """A copy of the grid alone, with standard types applied and impedances per unit.

    PyPSA works these out in place, and its own `copy` refuses a network that has just been solved.
    """
    with _quiet_and_offline():
        grid = _blank_network().copy()
        for name in ("buses", "lines", "line_types", "transformers", "transformer_types"):
            grid.components[name].static = network.components[name].static.copy()
        try:
            grid.calculate_dependent_values()
        except ValueError as error:
            raise CaseError(f"PyPSA cannot work out the impedances: {error}") from error
    return grid


@cache
def _blank_network() -> Any:
    """To copy one is several times quicker than to make one."""
    return _import_pypsa().Network(ignore_standard_types=True)


def _import_pypsa() -> Any:
    try:
        import pypsa
    except ImportError as error:
        raise ImportError(
            "Reading a PyPSA network needs the extra 'pypsa'. In trilevel's folder, run: "
            'pip install ".[pypsa]"'
        ) from error
    return pypsa


@contextmanager
def _quiet_and_offline() -> Iterator[None]:
    """Keep PyPSA from looking for updates, and out of the caller's logging and warnings."""
    silence, level = logging.NullHandler(), logging.root.manager.disable
    logging.root.addHandler(silence)  # a new Network would otherwise switch on INFO logs for all
    logging.disable()
    try:
        with (
            _import_pypsa().option_context("general.allow_network_requests", False),
            warnings.catch_warnings(action="ignore"),
        ):
            yield
    finally:
        logging.disable(level)
        logging.root.removeHandler(silence)
