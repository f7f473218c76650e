"""Numbers, labels and encodings."""

import random

import pytest

from trilevel.io.files.csvfile import read_csv
from trilevel.io.files.labels import read_label, write_label
from trilevel.io.files.numbers import parse_number


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,500", {1.5, 1500}),
        ("-1.500", {-1.5, -1500}),
        ("0,500", {0.5}),
        ("1500,000", {1500}),
        ("1,50", {1.5}),
        ("1,234,567", {1234567}),
        ("1.234,5", {1234.5}),
        ("1\u202f234,567", {1234.567}),
        ("1,500E+03", {1500}),
        ("1,500%", {1.5}),
        ("−.5", {-0.5}),
        ("１２", {12}),
        *((text, set()) for text in ("1,23,4", "1.2.2030", "12 34", "--1", "(5)", "ca. 5", "inf")),
    ],
)
def test_every_reading_of_a_number(text, values):
    assert {float(value) for value in parse_number(text).readings.values()} == values


@pytest.mark.parametrize("typed", [False, True])
def test_any_label_reads_back(typed):
    rng = random.Random(0)
    for _ in range(5000):
        label = "".join(rng.choices("''  01.,=-ae\t\u0308\u200b", k=rng.randint(1, 5)))
        assert read_label(write_label(label, typed)) == label


def test_typed_labels_are_tidied_and_no_more():
    typed = [" FI ", "101.0", 101.0, "01", "1.10", "'s-Hertogenbosch", "Malmo\u0308"]
    meant = ["FI", "101", "101", "01", "1.10", "'s-Hertogenbosch", "Malmö"]
    assert [read_label(cell) for cell in typed] == meant


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Hämeenlinna – Væ", "cp1252"),
        ("Pääjärvi", "cp1252"),
        ("Tromsø", "cp1252"),
        ("Île-de-France", "cp1252"),
        ("€/MWh", "utf-8"),
        ("CO₂", "utf-8"),
        ("Москва", "utf-8"),
        ("Łódź", "utf-16-be"),
        ("Malmö", "utf-16-le"),
        ("Malmö", "utf-32"),
    ],
)
def test_encodings(tmp_path, name, encoding):
    (tmp_path / "a.csv").write_bytes(f"node;lon\r\n{name};1\r\n".encode(encoding))
    assert read_csv(tmp_path / "a.csv", ["node", "lon"]).row(1) == [name, "1"]
