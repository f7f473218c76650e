"""A workbook's formula counts only if a spreadsheet program has worked it out."""

import re
from zipfile import ZipFile

import pytest

from trilevel import CaseError, load_case, save_case

pytestmark = pytest.mark.filterwarnings("error")
UNTRUSTED = ['fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"', 'calcCompleted="false"']


@pytest.fixture
def nordic_with(tmp_path):
    """The Nordic workbook, with coal's cost as a formula, a stored value, and its settings."""

    def build(stored, settings):
        save_case(load_case("nordic"), tmp_path / "plain.xlsx")
        with ZipFile(tmp_path / "plain.xlsx") as old, ZipFile(tmp_path / "case.xlsx", "w") as new:
            for name in old.namelist():
                xml = old.read(name).decode().replace("</sheets>", f"</sheets><calcPr {settings}/>")
                new.writestr(name, xml.replace("><v>35.42</v>", stored.format("<f>35.42*1</f>")))
        return tmp_path / "case.xlsx"

    return build


def coal_cost(path):
    return load_case(path)["cost"].sel(source="coal").max().item()


@pytest.mark.parametrize("settings", UNTRUSTED)
@pytest.mark.parametrize("stored", [">{}<v>0</v>", ">{}", ' t="str">{}<v></v>'])
def test_a_placeholder_is_refused_by_its_cell(nordic_with, stored, settings):
    with pytest.raises(CaseError) as fault:
        load_case(nordic_with(stored, settings))
    assert re.search(
        r"'units', row (\d+), column 'cost': a formula in E\1 has no", str(fault.value)
    )
    assert "Open the workbook, recalculate it" in str(fault.value)


@pytest.mark.parametrize("settings", UNTRUSTED)
def test_a_value_that_may_be_stale_is_read_with_a_warning(nordic_with, settings):
    with pytest.warns(UserWarning, match=r"'units'.* 'E\d+'.*out of date"):
        assert coal_cost(nordic_with(">{}<v>35.42</v>", settings)) == 35.42


def test_placeholders_that_were_saved_again_get_a_warning(nordic_with):
    with pytest.warns(UserWarning, match="are all 0.*recalculate"):
        assert coal_cost(nordic_with(">{}<v>0</v>", "")) == 0


def test_a_calculated_formula_is_read_in_silence(nordic_with):
    assert coal_cost(nordic_with(">{}<v>35.42</v>", 'calcId="191029"')) == 35.42
