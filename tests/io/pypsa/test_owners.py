import pandas as pd
import pytest

from trilevel import CaseError
from trilevel.io.pypsa import read_owners

OWNERS = {"01": "NA", "Süd 2": "Ørsted"}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("generator,firm\n01,NA\nSüd\xa02,Ørsted\n", "utf-8"),
        ("Plants\r\n\r\nOwner;Note; NAME\r\nNA;;01\r\n;;\r\nØrsted ;new;Süd 2\r\n", "cp1252"),
        ("\tgenerator\tfirm\n0\t01\tNA\n1\tSüd 2\tØrsted\n2\t01\tNA\n", "utf-16"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    path = tmp_path / "owners.csv"
    path.write_bytes(text.encode(encoding))
    assert read_owners(path) == OWNERS


def test_a_workbook_with_other_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "owners.xlsx") as book:
        pd.Series(["Read me"]).to_excel(book, sheet_name="About")
        pd.Series(OWNERS, name="Firm").to_excel(book, sheet_name="2030", index_label="Generator")
    assert read_owners(tmp_path / "owners.xlsx") == OWNERS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coal,A\ngas,B\n", "columns 'generator' and 'firm'"),
        ("generator,firm\ncoal,\n", "row 2, column 'firm': the cell is blank"),
        ("generator,firm\ncoal,A\ncoal,B\n", "row 3, column 'firm': 'coal' already belongs to 'A'"),
    ],
)
def test_a_faulty_table(tmp_path, text, message):
    path = tmp_path / "owners.csv"
    path.write_text(text)
    with pytest.raises(CaseError, match=message):
        read_owners(path)
