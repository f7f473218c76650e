"""The certificate must catch a wrong path, and long runs must give what short ones do."""

import io
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
import xarray as xr
from draws import MARKETS, with_hours

import trilevel
from trilevel.market import lcp
from trilevel.path import kernel, parallel, tracing
from trilevel.path.tracing import trace_period
from trilevel.regulator import _Run


def skip_a_vertex(t, u):
    return np.delete(t, 1), np.delete(u, 1, axis=0)


@pytest.mark.parametrize(
    "spoil", [skip_a_vertex, lambda t, u: (t * 1.001, u), lambda t, u: (t, u * np.nan)]
)
def test_a_wrong_path_is_never_returned(monkeypatch, spoil):
    trace = kernel.trace
    monkeypatch.setattr(kernel, "trace", lambda *problem: spoil(*trace(*problem)))
    with pytest.raises(ArithmeticError, match="path of day 1 misses the condition"):
        trilevel.solve(trilevel.load_case("duopoly"), 0.4)


@pytest.mark.parametrize("hours", [None, 3])
@pytest.mark.parametrize("market", MARKETS)
def test_every_short_cut_between_true_vertices_is_caught(monkeypatch, market, hours):
    """Both ends of such a segment are equilibria, so only the check along it can fail."""
    case = trilevel.random_case(2, 3, 2, 1, seed=1)
    case = with_hours(case, np.random.default_rng(0), hours) if hours else case
    layout = lcp.Layout(_Run(case, market, "path").market)
    t, u = kernel.trace(*layout.formulate(0))
    output = layout.dispatch(u, 0).output.sum((1, 2))
    corners = [
        n
        for n in range(1, len(t) - 1)
        if t[n - 1] < t[n] < t[n + 1]
        and abs(np.interp(t[n], t[[n - 1, n + 1]], output[[n - 1, n + 1]]) - output[n]) > 1e-5
    ]
    assert len(corners) > 3
    monkeypatch.setattr(tracing, "BATCH", 2 * layout.size)  # so that batches meet at some corners
    for n in corners:
        monkeypatch.setattr(kernel, "trace", lambda *_, n=n: (np.delete(t, n), np.delete(u, n, 0)))
        with pytest.raises(ArithmeticError, match="misses the condition"):
            trace_period(layout, 0)


def test_other_processes_trace_the_same_path():
    layout = lcp.Layout(_Run(trilevel.load_case("nordic"), "poolco", "path").market)
    shared = parallel._share_out(partial(trace_period, layout), range(1, 3))
    for period, trace in zip((1, 2), shared, strict=True):
        np.testing.assert_array_equal(trace.vertices, trace_period(layout, period).vertices)


@pytest.mark.parametrize(
    ("periods", "size", "shown"), [(1, parallel.LARGE, "0/1"), (40, 1, "2/40")], ids=["one", "many"]
)
def test_a_long_run_shows_progress_while_a_period_is_under_way(monkeypatch, periods, size, shown):
    screen = io.StringIO()

    def work(period):
        if period == int(shown[0]):  # this one lasts until the bar says that it has begun
            deadline = time.monotonic() + 30
            while shown not in screen.getvalue():
                assert time.monotonic() < deadline
                time.sleep(0.01)
        elif period == 0:
            time.sleep(0.25)
        return period

    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(parallel, "TICK", 0.01)
    monkeypatch.setattr(parallel, "_share_out", map)
    assert parallel.map_periods(work, periods, size, "Tracing") == list(range(periods))


def test_a_failed_run_leaves_no_progress_bar_running():
    threads = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        parallel.map_periods(lambda period: 1 / period, 1, parallel.LARGE, "Tracing")
    assert set(threading.enumerate()) <= threads


def test_repeating_the_days_changes_nothing():
    case = trilevel.load_case("nordic")
    repeated = case.isel(day=np.arange(33) % 3).assign_coords(day=[f"d{n}" for n in range(33)])
    once, often = (trilevel.frontier(c) for c in (case, repeated))
    xr.testing.assert_allclose(once.drop_vars("event"), often.drop_vars("event"), atol=1e-8)
    assert often["event"].values[2].endswith("and 7 more")


def test_a_day_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(lcp, "MAX_VARIABLES", 1000)
    with pytest.raises(trilevel.CaseError, match="the limit is 1,000"):
        trilevel.frontier(trilevel.load_case("nordic-hourly"))
