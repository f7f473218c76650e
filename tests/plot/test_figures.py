"""What holds for every figure."""

import io
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import matplotlib.style
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread

import trilevel
from trilevel import plot
from trilevel.plot.canvas import save
from trilevel.plot.selection import titled
from trilevel.plot.wording import amount, plain, source_text, tax_texts

FIGURES = {
    "portfolio": plot.portfolio,
    "flows": plot.flows,
    "compare": lambda results: plot.compare(*results),
    "dispatch": plot.dispatch,
}
AWKWARD = ["=SUM(A1)", "<b>", "</script>", "$x$", "_x", r"$\frac$"]


@pytest.mark.parametrize("name", FIGURES)
def test_labels_stay_plain_text(made_up, texts, name):
    result = made_up(AWKWARD, [AWKWARD[:2]], sources=AWKWARD, hours=2)
    drawn = [text for text, _ in texts(FIGURES[name]([result, result]))]
    assert set(AWKWARD) <= {text.get_text() for text in drawn}
    assert not any(text.get_parse_math() for text in drawn if "$" in text.get_text())


@pytest.fixture
def drawers(nordic_pair, nordic_curve, made_up):
    """Each kind of figure, as a function of where to draw it."""
    hourly = made_up(hours=3, days=2, stores=2)
    return {
        "flows": partial(plot.flows, nordic_pair),
        "portfolio": partial(plot.portfolio, nordic_pair),
        "compare": partial(plot.compare, *nordic_pair, damage=50),
        "frontier": partial(plot.frontier, nordic_curve),
        "dispatch": partial(plot.dispatch, hourly),
        "storage": partial(plot.storage, hourly),
    }


@pytest.mark.parametrize("mm", [85, pytest.param(175, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [*FIGURES, "frontier", "storage"])
def test_a_figure_fits_a_journals_page_in_its_font(drawers, texts, clashes, name, mm):
    with matplotlib.rc_context({"font.family": "serif", "font.size": 8}):
        figure = drawers[name](figure=(mm / 25.4, None))
    assert figure.get_figwidth() == mm / 25.4 and figure.get_figheight() < 230 / 25.4
    drawn = [text for text, _ in texts(figure)]
    assert {text.get_family()[0] for text in drawn} == {"serif"}
    assert all(6.5 < text.get_size() <= 9.6 for text in drawn)
    assert clashes(figure) == []


def test_a_figure_takes_the_users_style_and_leaves_it_alone(made_up):
    style = {"font.size": 17, "axes.linewidth": 2, "axes.grid": True, "text.usetex": True}
    usual = plot.storage(made_up(stores=1))
    with matplotlib.style.context(["dark_background", style]):
        before = dict(dict.items(matplotlib.rcParams))
        figure = plot.storage([made_up(stores=1)] * 3)
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert imread(io.BytesIO(figure._repr_png_()))[0, 0].tolist() == [0, 0, 0, 1]
    assert figure.get_size_inches() == pytest.approx(1.7 * usual.get_size_inches())
    (ax,) = figure.axes
    assert ax.spines["left"].get_linewidth() == 2 and ax.get_ygridlines()[0].get_visible()
    assert {(x.get_size(), x.get_color()) for x in ax.get_yticklabels()} == {(17, "white")}
    assert ax.lines[2].get_color() == "white"  # black on a white page


def test_the_books_recipe_gives_real_text(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "book" / "saving.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"for a journal.*?```python(.*?)```", page, re.S)[1], {})
    pdf, svg = Path("one-column.pdf").read_bytes(), Path("two-columns.svg").read_text("utf-8")
    assert b"/MediaBox [ 0 0 240.94" in pdf and b"Serif" in pdf and b"/Type3" not in pdf
    assert {"SE", "Price (€/MWh)", "At its limit"} <= {*re.findall(">([^<]+)</text>", svg)}


@pytest.mark.parametrize("name", FIGURES)
def test_what_has_no_point_is_refused(name):
    case = trilevel.load_case("duopoly")
    infeasible = trilevel.solve(case, emission_cap=0, max_tax=1)
    with pytest.raises(ValueError, match=r"no equilibrium.*'infeasible'.*No tax up to 1"):
        FIGURES[name]([infeasible, infeasible])
    for wrong in (case, trilevel.frontier(case), "nordic"):
        with pytest.raises(ValueError, match=r"needs a result of solve\(\)"):
            FIGURES[name]([wrong, wrong])


def test_a_rounded_tax_says_so():
    assert tax_texts([0, 23, 2.5, 0.1 + 0.2]) == ["0 €/t", "23 €/t", "2.5 €/t", "0.3 €/t"]
    assert tax_texts([22.644703, 5.99999]) == ["≈ 22.64 €/t", "≈ 6 €/t"]
    assert tax_texts([22.64, 22.644703]) == ["22.64 €/t", "≈ 22.645 €/t"]


def test_a_small_amount_is_not_printed_as_zero():
    printed = [amount(x, 44000) for x in (80.16, 0.04, 1e-9, -1234.5, np.nan)]
    assert printed == ["80", "0.04", "0", "−1,234", "–"]


def test_numbers_and_sources_are_written_out():
    printed = [plain(x) for x in (2e-5, 45000.0, -0.1 - 0.2, -1e-17, 5.5e12)]
    assert printed == ["0.00002", "45,000", "−0.3", "0", "5,500,000,000,000"]
    names = [source_text(name) for name in ("gas_oc", "wind_onshore", "solar_pv", "Hard Coal")]
    assert names == ["Gas, open cycle", "Onshore wind", "Solar PV", "Hard Coal"]
    assert source_text("closed-cycle gas") == "Closed-cycle gas"


def test_figures_share_a_page(nordic_pair, nordic_curve, clashes):
    page = Figure(figsize=(15, 12))
    FigureCanvasAgg(page)
    parts = page.subfigures(2, 2).ravel()
    plot.flows(nordic_pair, "1", figure=parts[0])
    plot.portfolio(nordic_pair, figure=parts[1])
    plot.frontier(nordic_curve, figure=parts[2])
    assert plot.compare(*nordic_pair, figure=parts[3]) is parts[3]
    assert clashes(page) == []
    assert all(part.bbox.contains(*ax.bbox.min + 1) for part in parts for ax in part.axes)
    for wrong in (parts[0], parts[0].axes[0]):
        with pytest.raises(ValueError, match="takes an empty figure"):
            plot.portfolio(nordic_pair, figure=wrong)
    plot.flows(nordic_pair[0], days="1", figure=Figure(figsize=(9, 4)).subfigures(1, 2)[0])
    with pytest.raises(ValueError, match="need more room"):
        plot.flows(nordic_pair, figure=Figure(figsize=(4, 3)))


def test_titles_name_the_instruments_and_each_of_many_taxes():
    case = trilevel.load_case("nordic")
    sun, finnish = trilevel.Subsidy(sources=["solar"], rate=30), trilevel.Tax(nodes=["FI"], rate=5)
    results = [trilevel.equilibrium(case, x, instruments=[y]) for x, y in [(0, sun), (2, finnish)]]
    assert list(titled(results)) == ["Subsidy to solar 30 €/MWh", "Tax 2 €/t, tax in FI 5 €/t"]
    both = trilevel.equilibrium(case, [0, 10])
    assert list(titled(both)) == ["Tax 0 €/t", "Tax 10 €/t"]
    with pytest.raises(ValueError, match="several taxes"):
        plot.compare(both, both)


def test_titles_give_an_instrument_its_units_whatever_its_name(tmp_path):
    case = trilevel.load_case("duopoly")
    aid = trilevel.Subsidy(firms=["clean"], rate=1, name="tax credit")
    named = [trilevel.Tax(name="ETS", upper=2), aid]
    result = trilevel.solve(case, weight=0, instruments=named)
    trilevel.save_result(result, tmp_path / "result")
    for each in (result, trilevel.load_result(tmp_path / "result")):
        assert list(titled(each)) == ["ETS 2 €/t, tax credit 1 €/MWh"]
    result = trilevel.solve(case, weight=0, instruments=[trilevel.Tax(upper=2), aid])
    assert list(titled(result)) == ["Tax 2 €/t, tax credit 1 €/MWh"]


def test_titles_tell_results_apart(made_up):
    result = made_up(tax=2)
    assert list(titled([result, result])) == ["Tax 2 €/t (1)", "Tax 2 €/t (2)"]
    assert list(titled([result, result.assign_attrs(market="bilateral")]))[1].endswith("bilateral")
    with pytest.raises(ValueError, match="at least one result"):
        titled([])


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_save(made_up, tmp_path, name, start):
    save(plot.flows(made_up()), tmp_path / name)
    (file,) = tmp_path.iterdir()
    assert file.read_bytes().startswith(start)
    assert b"/Type3" not in file.read_bytes()


def test_a_failed_save_leaves_the_old_file(made_up, tmp_path):
    figure, old = plot.portfolio(made_up()), tmp_path / "a.svg"
    old.write_text("old")
    with pytest.raises(ValueError, match=r"a\.docx': end the name with one of \.png, \.pdf"):
        save(figure, tmp_path / "a.docx")
    figure.text(0, 0, r"$\frac$", parse_math=True)
    with pytest.raises(ValueError, match="frac"):
        save(figure, old)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_a_script_loads_neither_pyplot_nor_cartopy_without_a_map():
    script = (
        "import sys, trilevel.plot\n"
        "result = trilevel.equilibrium(trilevel.load_case('two-node'), 0)\n"
        "result = result.drop_vars(['lon', 'lat'], errors='ignore')\n"
        "trilevel.plot.portfolio(result), trilevel.plot.flows(result)\n"
        "print(sorted({'cartopy', 'matplotlib.pyplot'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [
        "import trilevel.plot; result = trilevel.equilibrium(trilevel.load_case('nordic'), 0)",
        "trilevel.plot.portfolio(result)",
        "trilevel.plot.flows(result, '1')",
        "import matplotlib.pyplot as plt; plt.close(plt.figure())",
        "trilevel.plot.portfolio(result)",
        "figure = trilevel.plot.portfolio(result)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.execute(notebook, kernel_name="python3")
    shown = [
        ["image/png" in out.get("data", {}) for out in cell.outputs] for cell in notebook.cells
    ]
    assert shown == [[], [True], [True], [], [True], []]
