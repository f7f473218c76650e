"""No save loses what a user has made."""

import os
import time

import openpyxl
import pytest
import xarray as xr

from trilevel import load_case, load_result, save_case, save_result

pytestmark = pytest.mark.filterwarnings("ignore:What .* is kept")
formats = pytest.mark.parametrize("suffix", ["", ".xlsx", ".nc"])


def result(tax):
    return xr.Dataset({"tax": tax, "price": (("node", "day"), [[tax]])})


@formats
def test_every_case_that_is_overwritten_can_be_opened_again(tmp_path, suffix):
    case, path = load_case("duopoly"), tmp_path / f"case{suffix}"
    for draft in (1, 2, 2, 3):  # the same again needs no copy
        save_case(case.assign_attrs(draft=draft), path)
    kept = {}
    for backup in list(tmp_path.rglob("*.bak")):
        kept[backup.name] = load_case(backup.rename(tmp_path / f"{len(kept)}{suffix}")).draft
    assert kept == {f"case{suffix}.bak": 1, f"case{suffix}.2.bak": 2}
    assert load_case(path).draft == 3


def test_notes_outlast_saving_in_place_again_and_again(tmp_path):
    save_case(load_case("duopoly"), tmp_path)
    (tmp_path / "nodes.csv").write_text("node,note\ntown,checked\n")
    for _ in range(3):
        save_case(load_case(tmp_path), tmp_path)
    assert "checked" in (tmp_path / "case.bak" / "nodes.csv").read_text()


@formats
def test_an_unedited_result_is_simply_replaced(tmp_path, suffix):
    for tax in (1.0, 2.0):
        save_result(result(tax), tmp_path / f"result{suffix}")
    assert not list(tmp_path.rglob("*.bak"))


def test_an_edited_result_is_kept(tmp_path):
    for name in ("a", "a.xlsx"):
        save_result(result(1.0), tmp_path / name)
    (table := tmp_path / "a" / "price.csv").write_text("node,day,price,note\n0,0,1,mine\n")
    os.utime(table, (time.time() + 60,) * 2)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book["price"]["F1"] = "mine"
    book.save(tmp_path / "a.xlsx")
    for name in ("a", "a.xlsx"):
        save_result(result(2.0), tmp_path / name)
    assert "mine" in (tmp_path / "a" / "result.bak" / "price.csv").read_text()
    assert load_result((tmp_path / "a.xlsx.bak").rename(tmp_path / "b.xlsx"))["tax"] == 1
