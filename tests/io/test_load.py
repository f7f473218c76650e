"""Tables as people keep them: each variant gives the clean case, or names its fault."""

import re
import shutil
import zipfile
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from trilevel.about import DATA
from trilevel.case import CaseError, limits
from trilevel.case.fields import FIELDS, KEYS
from trilevel.io.load import load_case
from trilevel.io.save import save_case

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NORDIC = load_case("nordic")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "nordic", tmp_path / "case")


@pytest.fixture
def frames():
    return {path.stem: pd.read_csv(path) for path in (DATA / "nordic").glob("*.csv")}


def edit(folder, table, *pairs):
    path = folder / f"{table}.csv"
    text = path.read_text("utf-8")
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        text, count = re.subn(old, new, text, flags=re.MULTILINE)
        assert count, old
    path.write_text(text, "utf-8")


def assert_nordic(case):
    assert case.sizes == NORDIC.sizes
    xr.testing.assert_allclose(case.reindex_like(NORDIC), NORDIC, rtol=1e-15, atol=0)


def continental(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def test_nordic_holds_the_published_figures():
    assert NORDIC["capacity"].sum(["firm", "source"]).values.tolist() == [
        *(13966, 33676, 33044, 14389, 7194)
    ]
    assert NORDIC["emissions"].loc["Denmark", "coal", "DK"] == 0.34 / 0.466
    assert NORDIC["availability"].loc["Denmark", "wind_offshore", "DK", "2"] == 0.725
    assert np.isnan(NORDIC["cost"].loc["Denmark", "coal", "FI"])
    assert "hour" not in NORDIC.dims


def test_nordic_hourly_averages_to_nordic():
    hourly = load_case("nordic-hourly")
    assert hourly["hour"].values.tolist() == list(range(24))
    for name in NORDIC.data_vars.keys() - {"ramp"}:
        mean = hourly[name].mean("hour") if "hour" in hourly[name].dims else hourly[name]
        xr.testing.assert_allclose(mean, NORDIC[name], rtol=1e-14, atol=0)
    ramp = hourly["ramp"].max(["firm", "node"]).dropna("source").to_series().to_dict()
    assert ramp == {"nuclear": 0.1, "coal": 0.2, "gas_cc": 0.5, "gas_oc": 0.5, "biomass": 0.2}


def test_rts73_loads(outside):
    case = load_case(outside / "rts73")
    assert [case.sizes[dim] for dim in ("node", "line", "day")] == [73, 120, 24]
    assert case["slope"].loc["101", "2020-01-07_h03"] == pytest.approx(40 / (0.3 * 38.556))


WHOLE_FILE = {
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "decimal commas": lambda text: continental(text).encode(),
    "quoted decimal commas": lambda t: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', t).encode(),
    "Unicode text": lambda text: continental(text, "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-8 with a mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "titles": lambda text: f"sep=,\nSystem; draft 2, 2030\n\n{text}\n,,,\n  \n".encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    "each row in one cell": lambda text: re.sub(r".+", r'"\g<0>"', text).encode(),
    "trailing delimiter": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1).encode(),
    "notes": lambda text: text.replace("\n", ",Notes (2 €)\n").encode("cp1252"),
    "code fence": lambda text: f"```csv\n{text}```\n".encode(),
}


@pytest.mark.parametrize("variant", WHOLE_FILE)
def test_files_saved_another_way(folder, variant):
    for path in list(folder.glob("*.csv")):
        data = WHOLE_FILE[variant](path.read_text())
        path.unlink()
        path.with_name(f" {path.name.upper()}").write_bytes(data)
    xr.testing.assert_identical(load_case(folder), NORDIC)


@pytest.mark.parametrize(
    "change",
    [
        (
            "units",
            "firm,source,node,capacity,cost",
            " FIRM,Source ,Node,Capacity (MW),Cost [€/MWh]",
        ),
        ("units", "capacity,cost", "capacity_mw,cost in EUR per MWh"),
        ("units", "capacity", "Capacity (kW)", r"(,[\d.]+)(,.*)$", r"\1e3\2"),
        ("units", ",2794,25.25", ",2.794 GW,€25.25"),
        ("units", "2794", '"2,794"', "7710", "7 710", "9648", "9'648.0"),
        ("units", ",", ";", r"\.", ",", "16318", "16.318", "29334", "29\u00a0334,0"),
        (
            "units",
            "^Finland,nuclear,FI,2794",
            "Finland,nuclear,FI,794,25.25\nFinland,nuclear,FI,2000",
        ),
        ("units", "cost$", "cost,emissions", "25.25$", "25.25,NA"),
        ("sources", "emissions", "CO2 emissions (kg CO₂/MWh)", r"(\.\d+),", r"\1e3,"),
        ("sources", "true", "Yes", "false", "0"),
        ("sources", "true", "WAHR", "false", "EPÄTOSI"),
        ("days", "0.4", "40%", "0.32", "32 %"),
        ("days", "weight", "Weight (hours)", "0.4", "400", "0.32", "320", "0.28", "280"),
        ("availability", "availability", "Availability (%)", r"(\d)$", r"\1e2"),
        ("demand", r",(\d),", r",\1.0,"),
        ("nodes", "name,lon,lat", "Node name,Longitude (°E),Latitude (degrees)"),
        ("lines", "from,to,reactance", "From node,To node,Reactance (km)"),
    ],
    ids=lambda change: change[2],
)
def test_cells_and_headers_typed_another_way(folder, change):
    edit(folder, *change)
    assert_nordic(load_case(folder))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("units", "coal,DK", "cole,DK"), r"units.csv, row 17, column 'source'.*mean 'coal'"),
        (("units", "2794", ""), "units.csv, row 2, column 'capacity'.*blank.*Give"),
        (("units", "2794", "-1"), "row 2, column 'capacity'.*0 or more"),
        (("units", "2794", "2,794"), "row 2: it has 6 cells, and the header has 5"),
        (("units", "2794", '"2794'), "row 2: a cell does not end"),
        (("units", "2794", "1e999"), "not finite"),
        (("units", "2794", "#REF!"), "row 2, column 'capacity': a formula"),
        (("units", "2794,25.25", "2794,"), "row 2, column 'cost'.*blank"),
        (("units", "capacity", "capcity"), "'capacity' is missing. If 'capcity'"),
        (("units", "capacity", "Capacity (MWh)"), "'MWh' cannot be converted"),
        (("units", "cost", "cost_usd"), "'usd' cannot be converted"),
        (("units", "cost$", "cost,Cost"), "one column"),
        (("units", "cost$", "cost,ramp rate"), "Did you mean 'ramp'"),
        (("units", "cost$", "cost,ramp (MW/h)"), "'MW/h' cannot be converted"),
        (("units", "Finland,coal", "finland,coal"), "row 3, column 'firm'.*'Finland'"),
        (("units", "Finland,coal", "Finland,nuclear"), "row 3.*row 2.*two source names"),
        (("sources", "emissions", "emissions (t/MWh_th)"), "cannot be converted"),
        (("sources", "solar,0", "solar,inf"), "row 7, column 'emissions'"),
        (("sources", "solar,0,true", "solar,0,maybe"), "row 7, column 'renewable'.*true or false"),
        (("lines", "2500", '"2,500"'), "row 2, column 'capacity': '2,500' is ambiguous.*2500"),
        (("lines", ",", ";", "2500", "2.500"), "'2.500' is ambiguous"),
        (("demand", ",", ";", "0.011", "0,011"), "'169.591' is ambiguous"),
        (("lines", "597", "0"), "row 2, column 'reactance': for line 'FI-SE'"),
        (("lines", "2500", ""), "row 2, column 'capacity'.*blank"),
        (("lines", "FI,SE", "FI,FI"), "row 2, column 'to'.*both ends"),
        (("lines", "capacity$", "capacity\n,,,km,MW"), "row gives units"),
        (("days", "0.32", "-1"), "days.csv, row 3, column 'weight'"),
        (("days", "0.28", "0.28\nTotal,1"), "days.csv, row 5.*row of totals"),
        (("days", r"^\d.*", ""), "no rows"),
        (("demand", "0.011", "-0.011"), "row 2, column 'slope'.*above 0"),
        (("demand", "^SE,2.*", ""), "demand.csv: there is no row for node 'SE', day '2'"),
        (("demand", "SE,2", "SE,1"), "row 6: it is a duplicate of row 5"),
        (("demand", "slope", "slope,load,price,elasticity"), "given twice"),
        (("availability", "0.337", "33.7"), "row 4, column 'availability'.*% sign"),
        (("nodes", "^node.*", ""), "no header"),
    ],
)
def test_a_fault_is_named(folder, change, message):
    edit(folder, *change)
    with pytest.raises(CaseError, match=message):
        load_case(folder)


def test_faults_come_all_at_once_and_capped(folder):
    edit(folder, "availability", r"0\.\d+", "x")
    edit(folder, "units", "cost", "price", "2794", "-1")
    edit(folder, "lines", "FI,BA", "FI,BB")
    (folder / "days.csv").unlink()
    with pytest.raises(CaseError) as error:
        load_case(folder)
    for part in ("no table 'days'", "'cost' is missing", "-1 is out", "'BB'", "40 more rows"):
        assert part in str(error.value)
    assert len(str(error.value).splitlines()) == 11


def test_a_table_under_a_wrong_name_is_not_passed_over(folder):
    shutil.copy(folder / "lines.csv", folder / "Lines.txt")
    with pytest.raises(CaseError, match="more than once"):
        load_case(folder)
    (folder / "lines.csv").unlink()
    assert_nordic(load_case(folder))
    wrong = (folder / "Lines.txt").rename(folder / "line.csv")
    with pytest.raises(CaseError, match=r"no table 'lines', but has 'line\.csv'"):
        load_case(folder)
    wrong = wrong.rename(folder / "lines.xlsx")
    with pytest.raises(CaseError, match=r"Save it as lines\.csv"):
        load_case(folder)
    wrong = wrong.rename(folder / "lines of 2030.csv")
    with pytest.raises(CaseError, match="start its name with 'note'"):
        load_case(folder)
    wrong.rename(folder / "note lines of 2030.csv")
    assert load_case(folder).sizes["line"] == 0


def test_an_unknown_column_of_numbers_is_mentioned(frames):
    frames["units"]["efficiency"] = 0.4
    with pytest.warns(UserWarning, match="'efficiency' is unknown"):
        assert_nordic(load_case(frames))


def test_a_footnote_that_passes_for_a_node_is_mentioned(folder):
    edit(folder, "nodes", "56.8", "56.8\n\nSource: an atlas")
    with pytest.warns(UserWarning, match="no other table uses 'Source: an atlas'"):
        load_case(folder)


def test_one_table_tells_another_its_decimal_mark(folder):
    edit(folder, "lines", ",", ";", "597", "5,970")
    edit(folder, "days", ",", ";", r"\.", ",")
    assert load_case(folder)["reactance"][0] == 5.97


@pytest.mark.parametrize("seed", range(3))
def test_order_of_rows_and_columns_and_an_index_do_not_matter(frames, tmp_path, seed):
    for name, frame in frames.items():
        shuffled = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        shuffled.to_csv(tmp_path / f"{name}.csv")
    assert_nordic(load_case(tmp_path))


def test_pandas_tables(frames):
    frames["Units"] = frames.pop("units").set_index(["firm", "source", "node"])
    frames["days"] = frames["days"].astype({"day": float, "weight": "float32"})
    frames["nodes"] = frames["nodes"].convert_dtypes()
    assert_nordic(load_case(frames | {"links": None}))
    frames["lines"].loc[2, "capacity"] = None
    with pytest.raises(CaseError, match=r"(?s)mean 'links'.*'lines', row 2, column 'capacity'"):
        load_case(frames | {"linkz": frames["lines"]})


def test_demand_from_a_reference_point(frames):
    point = {"node": "FI", "day": [1, 2, 3], "load": 100, "price": 40, "elasticity": [-0.5, 0.5, 2]}
    case = load_case(frames | {"demand": pd.DataFrame(point)})
    assert case["slope"].loc["FI"].values == pytest.approx([0.8, 0.8, 0.2])
    assert case["intercept"].loc["FI"].values == pytest.approx([120, 120, 60])
    assert case["slope"].loc["SE"].isnull().all()


def test_optional_tables_and_columns(folder):
    (folder / "firms.csv").write_text("firm,conduct\nNorway,0\nSweden,\n")
    (folder / "links.csv").write_text("link,from,to,capacity,capacity_reverse\nx,NO,BA,5,\n")
    (folder / "availability.csv").write_text(
        "firm,source,node,day,hour,availability\n"
        "Norway,hydro,NO,1,,0.1\n,hydro,NO,1,10:00,0.2\n,hydro,NO,1,,0.3\n,coal,DK,1,02,0.4\n"
        ",hydro,,,,1\n"
    )
    edit(folder, "units", "cost$", "cost,emissions", "3656,35.42", "3656,35.42,0.9")
    edit(folder, "demand", "^node", "hour,node", r"^([A-Z].*)", r"2,\1\n10,\1")
    case = load_case(folder)
    assert case["conduct"].values.tolist() == [1, 1, 0, 1, 1]
    assert np.isnan(case["link_capacity_reverse"].item())
    assert case["hour"].values.tolist() == [2, 10]
    hydro = case["availability"].loc[["Norway", "Sweden"], "hydro", "NO", "1"]
    assert hydro.values.tolist() == [[0.1, 0.1], [0.3, 0.2]]
    assert case["intercept"].loc["FI", "1"].values.tolist() == [169.591] * 2
    assert case["emissions"].loc["Denmark", "coal", "DK"] == 0.9
    assert case["emissions"].loc["Finland", "coal", "FI"] == 0.34 / 0.466


@pytest.mark.parametrize(
    "spelling",
    [
        r"1\1.1.2030",
        r"1/1\1/2030 12:00 AM",
        r"1\1/01/30",
        r"1\1 Jan 2030",
        r"1\1-JAN-30",
        r'"January 1\1th, 2030"',
    ],
)
def test_dates_respelled_in_one_file(folder, spelling):
    edit(folder, "days", r"^(\d),", r"2030-01-1\1,")
    edit(folder, "availability", r",(\d),", r",2030-01-1\1,")
    edit(folder, "demand", r",(\d),", f",{spelling},")
    case = load_case(folder)
    assert case["day"].values.tolist() == ["2030-01-11", "2030-01-12", "2030-01-13"]
    np.testing.assert_array_equal(case["intercept"], NORDIC["intercept"])


def test_dates_that_match_in_two_ways_are_refused(frames):
    frames["days"]["day"] = ["2030-01-02", "2030-02-01", "2030-03-03"]
    frames["demand"]["day"] = ["1/2/2030", "2/1/2030", "3/3/2030"] * 5
    with pytest.raises(CaseError, match="'1/2/2030' is ambiguous"):
        load_case(frames | {"availability": None})


@pytest.fixture
def workbook(frames, tmp_path):
    """The Nordic case with titles, and with the merged cells that pandas makes of an index."""
    path = tmp_path / "Case.XLSX"
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        pd.DataFrame({"Read me": ["draft"]}).to_excel(writer, sheet_name="Notes")
        for name, frame in frames.items():
            indexed = frame.set_index([column for column in KEYS[name] if column in frame])
            indexed.to_excel(writer, sheet_name=f"{name.title()} ", startrow=2, startcol=1)
            writer.sheets[f"{name.title()} "]["A1"] = f"The {name} of the system"
    return path


def test_a_workbook_as_people_keep_it(workbook):
    book = openpyxl.load_workbook(workbook)
    book["Availability "]["E3"] = "Availability (%)"
    for (cell,) in book["Availability "]["E4:E48"]:
        cell.number_format = "0.0%"
    book["Units "]["F4"] = " 25,25"
    book["Lines "]["B4"] = datetime(2030, 1, 15)
    book.save(workbook)
    case = load_case(workbook)
    assert case["line"].values[0] == "2030-01-15"
    assert_nordic(case.assign_coords(line=NORDIC["line"]))


def test_a_formula_without_a_value_is_not_a_blank(workbook):
    book = openpyxl.load_workbook(workbook)
    book["Lines "]["G3"], book["Lines "]["G5"] = "capacity_reverse", "=F5/2"
    book.save(workbook)
    with pytest.raises(CaseError, match="sheet 'Lines ', row 5, column 'capacity_reverse': a form"):
        load_case(workbook)


@pytest.mark.parametrize("name", ["a.xlsx", "a.nc", "a.csv", "a.xls", "a"])
@pytest.mark.parametrize("content", [b"", b"node\nFI\n"])
def test_a_wrong_file_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(CaseError, match=re.escape(name)):
        load_case(tmp_path / name)


def test_a_wrong_source_is_refused(tmp_path):
    with pytest.raises(CaseError, match="Did you mean 'nordic'"):
        load_case("Nordik")
    with pytest.raises(CaseError, match="is not a case"):
        load_case(tmp_path)
    with pytest.raises(CaseError, match="Expected the path"):
        load_case(None)


def test_a_folder_does_not_pass_for_the_built_in_case_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_nordic(load_case(Path("nordic")))
    for folder in ("./nordic", "nordic/", "./two-node"):
        with pytest.raises(CaseError, match=f"^{re.escape(folder)} does not exist"):
            load_case(folder)
    save_case(load_case("duopoly"), "nordic")
    assert load_case("./nordic").sizes["node"] == 1
    with pytest.raises(CaseError, match=r"write '\./nordic'"):
        load_case("nordic")


def test_limits_on_files(folder, workbook, monkeypatch):
    with (folder / "units.csv").open("ab") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(CaseError, match=r"units\.csv is too large"):
        load_case(folder)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(CaseError, match="bytes unpacked"):
        load_case(workbook)
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 100)
    with pytest.raises(CaseError, match=r"availability\.csv is too large"):
        load_case("nordic")


def test_small_files_cannot_ask_for_a_huge_model(frames, tmp_path):
    frames["days"] = pd.DataFrame({"day": range(5000), "weight": 1})
    frames["nodes"] = pd.DataFrame({"node": range(5000)})
    with pytest.raises(CaseError, match=r"too large.*5,000 nodes x 5,000 days"):
        load_case(frames)
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createDimension("day", 10**10)
        file.createVariable("day", "f8", "day", zlib=True)
    with pytest.raises(CaseError, match="too large"):
        load_case(tmp_path / "huge.nc")


def test_the_reference_page_lists_every_field():
    page = (Path(__file__).parents[2] / "book" / "case-format.md").read_text("utf-8")
    for field in FIELDS:
        variable = f"`{field.variable}`" if field.variable else ""
        assert f"| {field.table} | `{field.column}` | {variable} |" in page
    for name, limit in vars(limits).items():
        assert not name.startswith("MAX_") or f"{limit // 10**6} million" in page


def test_the_first_case_of_the_reference_page_loads(tmp_path):
    page = (Path(__file__).parents[2] / "book" / "case-format.md").read_text("utf-8")
    parts = re.split(r"(\w+\.csv)", page.split("```")[1])
    for name, rows in zip(parts[1::2], parts[2::2], strict=True):
        (tmp_path / name).write_text("\n".join(rows.split()))
    assert load_case(tmp_path)["capacity"].loc["Breeze", "wind", "B"] == 500
