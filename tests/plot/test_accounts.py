from pathlib import Path

import pytest

import trilevel
from trilevel import plot


def bars(ax):
    names = [label.get_text() for label in ax.get_yticklabels()]
    return dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))


def test_who_pays_in_the_duopoly():
    # Outputs go from (4, 4) to (5, 2), and the price from 5 to 6.
    case = trilevel.load_case("duopoly")
    figure = plot.compare(trilevel.equilibrium(case, 0), trilevel.equilibrium(case, 3))
    accounts, profit, *_, emissions, share = figure.axes
    assert bars(accounts) == pytest.approx(
        {"Consumers": -7.5, "Firms": -3, "State": 6, "Operator": 0, "Sum before damage": -4.5}
    )
    assert sorted(bars(profit).values()) == pytest.approx([-12, 9])
    assert [text.get_text() for text in emissions.texts] == ["4 → 2"]
    assert [line.get_xdata()[0] for line in share.lines] == pytest.approx([50, 500 / 7])


def test_the_share_is_of_energy_not_a_mean_of_shares(made_up):
    result = made_up(days=2)
    result["production"].loc[{"source": "coal"}] = [90, 0]
    result["production"].loc[{"source": "wind"}] = [0, 10]
    result["production"].loc[{"node": "B"}] = 0
    share = plot.compare(result, result).axes[-1]
    assert [text.get_text() for text in share.texts] == ["10 → 10", "– → –"]


def test_a_merger_and_many_nodes_still_add_up(made_up, clashes):
    before = made_up([f"N{k}" for k in range(50)], [])
    after = before.assign(consumer_surplus=0.5 * before.consumer_surplus).isel(firm=[0])
    figure = plot.compare(before, after)
    accounts, profit, surplus = map(bars, figure.axes[:3])
    assert len(surplus) == 12
    assert sum(surplus.values()) == pytest.approx(accounts["Consumers"])
    assert profit == pytest.approx({"f": 0, "g": accounts["Firms"]})
    assert clashes(figure) == []


def test_the_best_tax_is_a_gain_and_zones_add_up(clashes):
    case = trilevel.load_case("nordic")
    case["zone"] = "node", ["East" if node in ("FI", "BA") else "" for node in case.node.values]
    before, after = trilevel.equilibrium(case, 0), trilevel.solve(case, damage=50)
    figure = plot.compare(before, after)
    accounts, _, consumers, welfare = map(bars, figure.axes[:4])
    gain = 5_498_842 - float(before.surplus - 50 * before.total_emissions)
    assert accounts["Welfare"] == pytest.approx(gain, abs=1) and gain > 0
    assert accounts["Damage avoided"] == pytest.approx(
        50 * float(before.total_emissions - after.total_emissions)
    )
    assert list(welfare) == list(consumers) == ["East", "SE", "NO", "DK"]
    assert sum(welfare.values()) == pytest.approx(accounts["Welfare"])
    assert clashes(figure) == []
    assert len(bars(plot.compare(before, after, by="node").axes[3])) == 5
    with pytest.raises(ValueError, match="by"):
        plot.compare(before, after, by="firm")


def test_a_result_in_format_1_compares_with_a_new_one():
    folder = Path(__file__).parents[1] / "stored"
    old = trilevel.load_result(folder / "result-v1.nc")
    new = trilevel.equilibrium(trilevel.load_case("two-node"), 45)
    figure = plot.compare(old, new, damage=50)
    assert bars(figure.axes[0]) == pytest.approx(dict.fromkeys(bars(figure.axes[0]), 0), abs=1e-6)
    assert "Welfare by zone" not in [ax.get_title("left") for ax in figure.axes]


def test_negative_emissions_stay_in_view(made_up):
    result = made_up()
    result["emissions"][:] = [[-80], [-5]]
    ax = plot.compare(result, result).axes[-2]
    assert ax.get_xlim()[0] < -80 < 0 < ax.get_xlim()[1]
    assert [text.get_text() for text in ax.texts] == ["−80 → −80", "−5 → −5"]
