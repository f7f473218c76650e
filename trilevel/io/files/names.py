"""Give a Dataset's variables and dimensions names that every format can hold, and back."""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from itertools import count

import xarray as xr

from trilevel.faults import FileError, quote
from trilevel.io.files.table import key


def unique_name(name: str, taken: set[str], longest: int) -> str:
    """A name of letters, digits and underscores, whose key is added to those `taken`."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name)).strip("_")
    name = name if key(name) else "unnamed"
    endings = ("" if k == 1 else f"_{k}" for k in count(1))
    options = (name[: longest - len(ending)] + ending for ending in endings)
    name = next(option for option in options if key(option) not in taken)
    taken.add(key(name))
    return name


def to_plain_names(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, str]]:
    """The Dataset renamed, and the true name for each that has changed.

    A dimension keeps its labels only if they tell its rows apart. Else they become a variable.
    """
    if odd := [name for name in (*dataset.sizes, *dataset.variables) if not isinstance(name, str)]:
        raise FileError(f"The name {quote(odd[0])} is not text, so it cannot be saved. Rename it.")
    taken: set[str] = set()
    dims = {dim: unique_name(str(dim), taken, 28) for dim in dataset.sizes}  # for by_<dim>
    names = {
        name: dims[name] if _has_labels(dataset, name) else unique_name(str(name), taken, 60)
        for name in dataset.variables
    }
    true = {new: str(old) for old, new in (*dims.items(), *names.items()) if new != old}
    return _renamed(dataset, dims, names) if true else dataset, true


def from_plain_names(dataset: xr.Dataset, true: Mapping[Hashable, str]) -> xr.Dataset:
    """Undo `to_plain_names`."""
    return _renamed(dataset, true, true) if true else dataset


def dtype_name(variable: xr.Variable) -> str:
    """A name from which NumPy makes the variable's type again."""
    return "O" if variable.dtype.kind == "T" else variable.dtype.str


def _has_labels(dataset: xr.Dataset, name: Hashable) -> bool:
    if dataset.variables[name].dims != (name,):
        return False
    labels = dataset.variables[name].to_index()
    return labels.is_unique and not any(label == "" or label != label for label in labels.tolist())


def _renamed(
    dataset: xr.Dataset, dims: Mapping[Hashable, str], names: Mapping[Hashable, str]
) -> xr.Dataset:
    variables = {
        names.get(name, name): ([dims.get(dim, dim) for dim in v.dims], v.values, v.attrs)
        for name, v in dataset.variables.items()
    }
    coords = {name: variables.pop(name) for name in (names.get(c, c) for c in dataset.coords)}
    return xr.Dataset(variables, coords, dataset.attrs)
