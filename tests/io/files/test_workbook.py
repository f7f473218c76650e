"""A workbook's cell means what it shows, and a formula counts only once it is worked out."""

import re
from zipfile import ZipFile

import openpyxl
import pytest
import xarray as xr

from trilevel import CaseError, load_case, load_result, save_case, save_result

pytestmark = pytest.mark.filterwarnings("error")
EXCEL = '<fileVersion appName="xl"/>', '<calcPr calcId="191029"/>'
LIBREOFFICE = '<fileVersion appName="Calc"/>', '<calcPr iterate="false"/>'


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    case = load_case("duopoly")
    case["cost"].loc["dirty", "coal"] = 35.42
    save_case(case, path := tmp_path_factory.mktemp("workbook") / "plain.xlsx")
    return path


@pytest.fixture
def rewritten(plain, tmp_path):
    """The workbook, with patterns replaced in its XML."""

    def build(*replacements):
        with ZipFile(plain) as old, ZipFile(tmp_path / "case.xlsx", "w") as new:
            for name in old.namelist():
                xml = old.read(name).decode()
                for pattern, replacement in replacements:
                    xml = re.sub(pattern, replacement, xml)
                new.writestr(name, xml)
        return tmp_path / "case.xlsx"

    return build


@pytest.fixture
def coal_cost(rewritten):
    """Coal's cost, where it is a formula with a stored value, as some program saved it."""

    def read(stored, program, settings):
        formula = "><v>35.42</v>", stored.format("<f>35.42*1</f>")
        path = rewritten(formula, ("<fileVersion.*?>", program), ("<calcPr.*?>", settings))
        return load_case(path)["cost"].sel(source="coal").max().item()

    return read


@pytest.mark.parametrize(
    ("stored", "program", "settings"),
    [
        (">{}<v>0</v>", "", '<calcPr fullCalcOnLoad="1"/>'),
        (">{}<v>35.42</v>", "", '<calcPr fullCalcOnLoad="1"/>'),
        (">{}<v>35.42</v>", EXCEL[0], '<calcPr calcMode="manual" calcOnSave="0"/>'),
        (' t="str">{}<v></v>', EXCEL[0], '<calcPr calcCompleted="false"/>'),
        (">{}", *EXCEL),
        (">{}<v>0</v>", *LIBREOFFICE),
    ],
)
def test_a_value_that_may_not_be_calculated_is_refused(coal_cost, stored, program, settings):
    with pytest.raises(CaseError, match=r"'units', row (\d), column 'cost': a formula in E\1 "):
        coal_cost(stored, program, settings)


@pytest.mark.parametrize(("value", "saved_by"), [(35.42, EXCEL), (0, EXCEL), (0.5, LIBREOFFICE)])
def test_a_calculated_formula_is_read_in_silence(coal_cost, value, saved_by):
    assert coal_cost(f">{{}}<v>{value}</v>", *saved_by) == value


def test_a_truth_value_that_libreoffice_saved_is_no_placeholder(rewritten):
    false = 't="b"><v>.</v>', 't="b"><f aca="false">FALSE()</f><v>0</v>'
    case = load_case(rewritten(false, ("<fileVersion.*?>", LIBREOFFICE[0])))
    assert not case["renewable"].any()


def test_an_escaped_line_break_makes_no_second_label(rewritten):
    case = load_case(rewritten((">dirty<", ">Fortum_x000D_\n<")))
    assert set(case["firm"].values) == {"Fortum", "clean"}


def test_strict_open_xml_is_named(rewritten):
    main = "schemas.openxmlformats.org/spreadsheetml/2006/main"
    with pytest.raises(CaseError, match=r"Strict Open XML.*Save it as"):
        load_case(rewritten((main, "purl.oclc.org/ooxml/spreadsheetml/main")))


def shown_as(plain, path, column, value, number_format):
    book = openpyxl.load_workbook(plain)
    headers = [cell.value.split()[0] for cell in book["units"][1]]
    k = headers.index(column) + 1 if column in headers else len(headers) + 1
    book["units"].cell(1, k, column)
    for row in (2, 3):
        book["units"].cell(row, k, value).number_format = number_format
    book.save(path)
    return load_case(path)[column].max().item()


@pytest.mark.parametrize(
    ("column", "value", "number_format", "meant"),
    [
        ("capacity", 1.5, '0.0 "GW"', 1500),
        ("capacity", 1.234, r"General\ \G\W", 1234),
        ("capacity", 1500, '0.0,"GW"', 1500),
        ("capacity", 1500, '#,##0 "MW";[Red]-#,##0 "MW"', 1500),
        ("capacity", 1500, "0.00E+00", 1500),
        ("capacity", 1500, "#,##0_);(#,##0)", 1500),
        ("capacity", 1.5, "# ?/?", 1.5),
        ("min_output", 0.5, '0.0"%"', 0.005),
        ("min_output", 0.5, "0.0%", 0.5),
        ("capacity", 1.5, "0.0_%", 1.5),
        ("cost", 4.5, '0.0" ct/kWh"', 45),
        ("cost", -4.5, r'_-* #,##0.00\ "€"_-;\-* #,##0.00\ "€"_-;_-* "-"??\ "€"_-;_-@_-', -4.5),
        ("cost", 4.5, r"[$€-2]\ #,##0.00", 4.5),
        ("cost", 4.5, r"#,##0.00\ [$EUR]", 4.5),
    ],
)
def test_a_number_is_what_its_format_shows(plain, tmp_path, column, value, number_format, meant):
    assert shown_as(plain, tmp_path / "a.xlsx", column, value, number_format) == meant


@pytest.mark.parametrize("number_format", ['"$"0.00', "[$$-409]0.00", r"0\ [$kr-41D]", "0.0,"])
def test_a_format_that_shows_another_currency_or_scale_is_refused(plain, tmp_path, number_format):
    with pytest.raises(CaseError, match=r"row 2, column 'cost': the unit .* cannot be converted"):
        shown_as(plain, tmp_path / "a.xlsx", "cost", 4.5, number_format)


def test_no_text_becomes_a_formula_a_link_or_a_number(tmp_path):
    texts = ["=1+1", "{=1+1}", "http://a.example", "mailto:a", "1e5", "<r>a</r>", "a\rb\x1b"]
    result = xr.Dataset({"note": ("=k", texts)}, {"=k": texts})
    save_result(result, tmp_path / "a.xlsx")
    xr.testing.assert_identical(load_result(tmp_path / "a.xlsx"), result)
    rows = openpyxl.load_workbook(tmp_path / "a.xlsx")["by_k"].iter_rows(min_row=2)
    kinds = {(cell.data_type, cell.number_format, cell.hyperlink) for row in rows for cell in row}
    assert kinds == {("s", "@", None)}


def test_labels_that_differ_only_in_their_17th_digit_stay_apart(tmp_path):
    result = xr.Dataset({"z": (("tax", "k"), [[1.0], [2.0]])}, {"tax": [0.3, 0.1 + 0.2]})
    save_result(result, tmp_path / "a.xlsx")
    xr.testing.assert_identical(load_result(tmp_path / "a.xlsx"), result)
