"""A result says where it came from."""

from functools import partial
from importlib.metadata import version

import numpy as np
import pytest
from awkward import FORMATS

import trilevel
from trilevel.dispatch import Request


def hash_of(case, **options):
    return Request(case, **options).case_hash


def no_rule(model, case, cap=None):
    pass


@pytest.fixture(scope="module")
def nordic():
    return trilevel.load_case("nordic-projects")


def test_hash_ignores_the_format_and_the_order_of_rows(nordic, tmp_path):
    nordic = nordic.assign(slope=nordic["slope"] / 3, weight=("day", [0.1, 0.2, 0.35]))
    rng = np.random.default_rng(0)
    tables = trilevel.to_tables(nordic)
    same = [trilevel.load_case({k: x.sample(frac=1, random_state=rng) for k, x in tables.items()})]
    for name in FORMATS:
        trilevel.save_case(nordic, tmp_path / name)
        same.append(trilevel.load_case(tmp_path / name))
    cost = nordic["cost"]
    same.append(nordic.assign(cost=cost.where(cost > 0, -cost)))  # the signs of 0 and NaN
    same.append(nordic.assign_attrs(title="mine").transpose(*list(nordic.dims)[::-1]))
    assert {*map(hash_of, same), hash_of(same[0], extend=no_rule)} == {hash_of(nordic)}


def test_hash_follows_every_variable_and_label():
    case = trilevel.load_case("two-node")
    others = [case.assign_coords(day=["other"]), case.assign(renewable=~case["renewable"])]
    others.append(case.assign(line_from=case["line_to"], line_to=case["line_from"]))
    for name in ("capacity", "cost", "emissions", "slope", "availability", "line_capacity"):
        others.append(case.assign({name: case[name] * 0.999999}))
    assert len({*map(hash_of, [case, *others])}) == len(others) + 1


def test_hash_is_the_same_in_every_release():
    assert hash_of(trilevel.load_case("nordic")) == "bb28edbde8b2deb7"


@pytest.mark.parametrize(("method", "solver"), [("path", "trilevel"), ("search", "piqp")])
def test_every_saved_form_names_the_case_the_rule_and_the_solver(method, solver, tmp_path):
    case = trilevel.load_case("duopoly")
    result = trilevel.solve(case, 0.4, method=method, extend=partial(no_rule, cap=1))
    origin = {"case_hash": hash_of(case), "extend": "no_rule"}
    origin |= {"solver": solver, "solver_version": version(solver)}
    for name in FORMATS:
        trilevel.save_result(result, tmp_path / name)
        assert origin.items() <= trilevel.load_result(tmp_path / name).attrs.items()
    curve = trilevel.frontier(case, method=method)
    assert (curve.attrs["case_hash"], curve.attrs["solver"]) == (origin["case_hash"], solver)
    assert "extend" not in curve.attrs
