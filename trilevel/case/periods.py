"""A case with periods, which are years or scenarios: check each, and join them into one."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from trilevel.case.cells import as_text
from trilevel.case.check import CaseError, check_period, check_size, refuse, with_optional
from trilevel.case.fields import BY_PERIOD, DIMS, IN_ORDER, STEP, VARIABLES
from trilevel.case.rules import Locate, fault_at
from trilevel.faults import MAX_ALIKE, listing, quote

Rule = tuple[str, xr.DataArray, str]
"""A variable, where it is wrong, and the remedy."""


def check_case(case: xr.Dataset, locate: Locate | None = None) -> xr.Dataset:
    """Check a case, and return a copy in normal form.

    In normal form, labels are text, hours ascend, each variable has all its dimensions in the
    standard order and carries its unit, numbers are floats, and the weights sum to 1. A blank
    that stands for a constant, such as a conduct of 1, is filled in. An `OPTIONAL` variable that is
    all blank is absent. A variable has `period`, and a `TIMED` one has time, only if it varies.

    `locate` says where in a file a value came from.

    Raises
    ------
    CaseError
        With every fault that was found, in the first period that has any.
    """
    if not isinstance(case, xr.Dataset):
        raise CaseError(
            f"A case is an xarray Dataset, not {type(case).__name__}. Get one from load_case()."
        )
    if "period" not in case.dims and not {"period", "period_weight"} <= case.variables.keys():
        dropped = case.variables.keys() & {"period", "period_weight", "year"}
        return check_period(case.drop_vars(dropped) if dropped else case, locate)
    check_size(case.sizes)

    def checked(k: int) -> xr.Dataset:
        one = case.isel(period=slice(k, k + 1), missing_dims="ignore")
        return check_period(one, locate and (lambda name, at: locate(name, at | {"period": k})))

    case = _joined([checked(k) for k in range(case.sizes.get("period") or 1)])
    if len(twice := (labels := case.get_index("period"))[labels.duplicated()]):
        refuse([f"period: {listing(twice)} occurs more than once. Make the labels unique."])
    refuse([fault for rule in _rules(case) for fault in _faults(case, *rule, locate)])
    if abs((total := case["period_weight"].values.sum()) - 1) > 1e-14:
        case["period_weight"].values /= total
    return case


def with_defaults(case: xr.Dataset) -> xr.Dataset:
    """A checked case for a user to edit: with all optional variables, and numbers by period."""
    case = with_optional(case)
    if "period" not in case.dims:
        return case
    names = [name for name in case if name in BY_PERIOD and VARIABLES[str(name)].table != "days"]
    spread = {name: case[name].broadcast_like(case["period"]) for name in names}
    return _in_order(case.assign(spread)).copy(deep=True)


def combine(
    cases: Mapping[Any, xr.Dataset],
    year: ArrayLike | Mapping | None = None,
    weight: ArrayLike | Mapping | None = None,
) -> xr.Dataset:
    """Join cases into one, of which each is a period: a year, or a scenario of a year.

    Any number may differ among them, but their labels, the grid's shape and the projects may not.

    Parameters
    ----------
    cases
        By the name of its period, a case that has no periods itself.
    year
        One for each case. Periods of one year share what is built. By default all do.
    weight
        One for each case: its probability, times its length, times its discount factor. Only their
        ratios matter. By default they are equal.

    Examples
    --------
    >>> import trilevel
    >>> now = trilevel.load_case("duopoly")
    >>> later = now.assign(slope=now["slope"] / 2)
    >>> years = trilevel.combine({"2030": now, "2040": later}, year=[2030, 2040], weight=[3, 1])
    >>> years["period_weight"].values.tolist()
    [0.75, 0.25]
    """
    if isinstance(cases, xr.Dataset) or not isinstance(cases, Mapping) or not cases:
        raise CaseError("Give combine a dict of cases, such as {'wet': a, 'dry': b}.")
    names, parts = list(map(as_text, cases)), list[xr.Dataset]()
    for name, case in zip(names, cases.values(), strict=True):
        try:
            parts.append(_with_labels_of(parts[0], case) if parts else check_case(case))
            if "period" in parts[-1].dims:
                raise CaseError("It has periods itself. Take one, with .sel(period=, drop=True).")
        except CaseError as error:
            raise CaseError(f"The case for period {quote(name)}: {error}") from None
    joined = _joined(parts).assign_coords(period=np.array(names, object))
    joined["period_weight"] = 1.0
    for name, given, variable in (("year", year, "year"), ("weight", weight, "period_weight")):
        if given is not None:
            joined[variable] = "period", _one_each(name, given, names)
    return with_defaults(check_case(joined))


def ever(truth: xr.DataArray) -> xr.DataArray:
    """Whether something holds in any period, day or hour, of those that it has."""
    return truth.any([dim for dim in STEP if dim in truth.dims])


def differs(values: xr.DataArray, **at: Any) -> xr.DataArray:
    """Where values are not those at some other positions. One blank equals another."""
    other = values.variable.isel(at, missing_dims="ignore")
    return (values != other) & (values.notnull() | other.notnull())


def is_keyed(values: Any) -> bool:
    """Whether values go by their labels, as in a dict, and not by their order."""
    index = getattr(values, "index", None)
    return hasattr(values, "keys") and not isinstance(index, pd.RangeIndex)


def _one_each(name: str, given: Any, periods: list[str]) -> NDArray:
    """Values in the order of the periods: by their labels if they have any, and else in turn."""
    given = given.to_series() if isinstance(given, xr.DataArray) else given
    if is_keyed(given):
        by_label = {as_text(label): value for label, value in given.items()}
        given = [by_label.get(period) for period in periods] if by_label.keys() == {*periods} else 0
    if (values := np.array(given, object)).shape != (len(periods),):
        raise CaseError(f"{name}: give a list or a dict, with one for each of {listing(periods)}.")
    return values


def _with_labels_of(first: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """A checked case, in the order of the first one's labels."""
    case = check_case(case)
    for dim in (dim for dim in DIMS if dim != "period"):
        own, wanted = (set(each.indexes.get(dim, ())) for each in (case, first))
        if own != wanted:
            raise CaseError(
                f"Only one of it and the first case has the {dim} {listing(sorted(own ^ wanted))}. "
                "Periods share their labels: give it to both, with no capacity where it is absent."
            )
    return case.sel(first.indexes)


def _joined(cases: list[xr.Dataset]) -> xr.Dataset:
    """Checked cases along `period`, which only the variables that differ gain."""
    given = [name for name in VARIABLES if any(name in case for case in cases)]
    parts = [with_optional(case) for case in cases]
    joined = xr.concat(parts, "period", "different", "minimal", "equals", join="exact")
    return _in_order(joined.drop_vars(joined.data_vars.keys() - given))


def _in_order(case: xr.Dataset) -> xr.Dataset:
    return case.transpose(*IN_ORDER, missing_dims="ignore")


def _rules(case: xr.Dataset) -> Iterator[Rule]:
    for name in map(str, case.data_vars):
        if name not in BY_PERIOD and VARIABLES[name].table != "periods":
            remedy = "It differs from the first period's, but all periods share it. Make it one."
            yield name, differs(case[name], period=0), remedy
    remedy = "A node has a demand curve in all periods or in none."
    yield "slope", differs(case["slope"].isnull(), period=0), remedy
    year = case.get("year", xr.zeros_like(case["period_weight"]))
    yield "year", year.isnull(), "Give every period a year, or none."
    yield "year", year % 1 > 0, "Make it a whole number."
    if "investment_cost" not in case:
        return
    is_offered = case["investment_cost"].notnull()
    remedy = "What the unit builds may stand then. Give it a row there, even with a capacity of 0."
    yield "cost", case["cost"].isnull() & (year >= year.where(is_offered).min("period")), remedy
    sibling = xr.Variable("period", (year.values[:, None] == year.values).argmax(1))
    remedy = "The scenarios of a year share what is built, so give it in all of them or in none."
    yield "investment_cost", differs(is_offered, period=sibling), remedy
    if "lifetime" in case:
        remedy = "The scenarios of a year share what is built, so give them one lifetime."
        yield "lifetime", differs(case["lifetime"], period=sibling), remedy


def _faults(
    case: xr.Dataset, name: str, wrong: xr.DataArray, remedy: str, locate: Locate | None
) -> Iterator[str]:
    for position in np.argwhere(wrong.values)[:MAX_ALIKE].tolist():
        at = dict(zip(map(str, wrong.dims), position, strict=True))
        value = case[name].isel(at, missing_dims="ignore").item()
        yield f"{fault_at(name, at, value, case.indexes, locate)} {remedy}"
