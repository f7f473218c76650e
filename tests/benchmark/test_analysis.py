import numpy as np
import pytest
from benchmark_rows import row, stored

from trilevel.benchmark import Size, against_path, disagreements, growth, speed_ups, summarise


@pytest.mark.parametrize(
    ("claim", "wrong"),
    [
        ({}, False),
        ({"objective": 100.0001, "bound": 100.0001}, False),
        ({"objective": 101, "bound": 101}, True),
        ({"objective": 99}, True),
        ({"status": "infeasible", "objective": None, "bound": None}, True),
        ({"status": "time_limit", "objective": 90, "bound": 110}, False),
        ({"status": "time_limit", "objective": None, "bound": np.inf}, False),
        ({"status": "time_limit", "objective": 101, "bound": 110}, True),
        ({"status": "time_limit", "objective": None, "bound": 99}, True),
    ],
)
def test_every_claim_is_held_against_the_path(tmp_path, claim, wrong):
    runs = stored(tmp_path, [row("path"), row("lcp", **claim)])
    assert len(disagreements(runs)) == wrong


def test_a_row_meets_only_the_path_of_its_own_instance_and_weight(tmp_path):
    others = [row("path", seed=1), row("path", weight=0.5), row("path", size=(1, 5, 3, 3))]
    assert against_path(stored(tmp_path, [*others, row("lcp")])).optimum.isna().all()


def test_time_outs_count_at_the_limit(tmp_path):
    rows = [row("path", seed, 0.01) for seed in range(3)]
    rows += [row("mpec", seed, seconds) for seed, seconds in enumerate([1, 2, 9])]
    rows += [row("lcp-printed", seed, 12, status="time_limit") for seed in range(2)]
    runs = stored(tmp_path, [*rows, row("lcp-printed", 2, status="error")])
    assert summarise(runs).loc["2,5,3,3"].T.to_dict("list") == {
        "path": [3, 0, 0, 0.01],
        "mpec": [3, 0, 0, 2],
        "lcp-printed": [0, 2, 1, 10],
    }
    assert speed_ups(runs).T.to_dict("list") == {
        "mpec": [3, 0, 300, 200],
        "lcp-printed": [2, 2, 1000, 1000],
    }


def test_growth_is_a_geometric_mean_over_the_seeds_that_both_sizes_have(tmp_path):
    base, more_nodes = Size(2, 3, 2, 2), Size(2, 3, 3, 2)
    rows = [
        row("lcp", seed, 1, size) for size in set(base.varied()) - {more_nodes} for seed in (0, 1)
    ]
    rows += [row("lcp", 0, 2.5, more_nodes), row("lcp", 1, 12, more_nodes, status="time_limit")]
    table = growth(stored(tmp_path, [*rows, row("lcp", 2, 9, more_nodes)]), base)
    assert [*table.loc["nodes"]] == pytest.approx([5, 2.5, 10, 0, 50, 2])
    assert [*table.loc["days"]] == [1, 1, 1, 0, 0, 2]


@pytest.mark.parametrize("change", [{"time_limit": 20}, {"solver": "gurobi"}, {"weight": 0.5}])
@pytest.mark.parametrize("table", [summarise, speed_ups])
def test_rows_of_different_settings_are_never_pooled(tmp_path, table, change):
    with pytest.raises(ValueError, match=f"differ in {next(iter(change))}"):
        table(stored(tmp_path, [row("lcp"), row("lcp", **change)]))
