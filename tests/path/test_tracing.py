"""The certificate must catch a wrong path, and long runs must give what short ones do."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import trilevel
from trilevel.market import lcp
from trilevel.path import kernel, parallel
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


def test_other_processes_trace_the_same_path_and_show_progress(capsys):
    layout = lcp.Layout(_Run(trilevel.load_case("nordic"), "poolco", "path").market)
    shared = parallel._share_out(partial(trace_period, layout), range(1, 3), "Tracing")
    printed = capsys.readouterr()
    assert not printed.out and "Tracing" in printed.err
    for period, trace in enumerate(shared, start=1):
        np.testing.assert_array_equal(trace.vertices, trace_period(layout, period).vertices)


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
