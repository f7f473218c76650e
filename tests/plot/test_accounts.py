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
    accounts, _, profit, emissions, share = figure.axes
    assert bars(accounts) == pytest.approx(
        {"Consumers": -7.5, "Firms": -3, "Tax revenue": 6, "Congestion rent": 0, "Sum": -4.5}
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
    accounts, surplus, profit = map(bars, figure.axes[:3])
    assert len(surplus) == 12
    assert sum(surplus.values()) == pytest.approx(accounts["Consumers"])
    assert profit == pytest.approx({"f": 0, "g": accounts["Firms"]})
    assert clashes(figure) == []
