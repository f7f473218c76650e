"""The certificate must catch a wrong path."""

import numpy as np
import pytest
import xarray as xr
from draws import MARKETS, with_hours

import trilevel
from trilevel.dispatch import Request
from trilevel.lcp import kernel
from trilevel.methods import tracing
from trilevel.methods.path import ExactPath
from trilevel.workers import Workers


@pytest.mark.parametrize(
    "spoil",
    [
        lambda vertices: [vertices[0], *vertices[2:]],
        lambda vertices: [x._replace(t=x.t * 1.001) for x in vertices],
        lambda vertices: [x._replace(u=x.u * np.nan) for x in vertices],
    ],
)
def test_a_wrong_path_is_never_returned(monkeypatch, spoil):
    down = kernel.Walk.down
    monkeypatch.setattr(kernel.Walk, "down", lambda *given: spoil(list(down(*given))))
    with pytest.raises(
        ArithmeticError, match=r"misses the equilibrium conditions .* in .* on day 1"
    ):
        trilevel.solve(trilevel.load_case("duopoly"), 0.4, method="path")
    rescued = trilevel.solve(trilevel.load_case("duopoly"), 0.4)
    assert (rescued.attrs["method"], rescued["objective"]) == ("search", pytest.approx(2.4))


@pytest.mark.parametrize("hours", [None, 3])
@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.slow
def test_every_short_cut_between_true_vertices_is_caught(monkeypatch, market, hours):
    """Both ends of such a segment are equilibria, so only the check along it can fail."""
    case = trilevel.random_case(2, 3, 2, 1, seed=1)
    case = with_hours(case, np.random.default_rng(0), hours) if hours else case
    run = Request(case, market)
    block = run.conditions.blocks[0]()
    vertices = list(
        kernel.Walk(block.lcp(run.charges.parametric_cost(run.market, 0)), kernel.START).down(0)
    )
    t, output = np.array([(x.t, x.u @ block.supply) for x in vertices]).T
    corners = [
        n
        for n in range(1, len(t) - 1)
        if t[n - 1] > t[n] > t[n + 1]
        and abs(np.interp(t[n], t[[n + 1, n - 1]], output[[n + 1, n - 1]]) - output[n]) > 1e-5
    ]
    assert len(corners) > 3
    monkeypatch.setattr(tracing, "BATCH", 0)  # so that batches meet at some corners
    for n in corners:
        monkeypatch.setattr(kernel.Walk, "down", lambda *_, n=n: vertices[:n] + vertices[n + 1 :])
        with pytest.raises(ArithmeticError, match="misses the equilibrium conditions"):
            ExactPath(run.conditions, run.charges, Workers())


def test_repeating_the_days_changes_nothing():
    case = trilevel.load_case("nordic")
    repeated = case.isel(day=np.arange(33) % 3).assign_coords(day=[f"d{n}" for n in range(33)])
    once, often = (trilevel.frontier(c) for c in (case, repeated))
    xr.testing.assert_allclose(once.drop_vars("event"), often.drop_vars("event"), atol=1e-8)
    assert often["event"].values[2].endswith("and 7 more")
