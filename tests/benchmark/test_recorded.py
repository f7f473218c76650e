import numpy as np
import pytest

import trilevel
from trilevel.benchmark import PAPER_SIZE, against_path, at_size, disagreements, load_runs
from trilevel.benchmark.records import COUNTS, tasks_of
from trilevel.market.parameters import papers_market
from trilevel.methods.paper import build
from trilevel.mip import solvers
from trilevel.policy import Policy

RUNS = load_runs()


def test_every_recorded_solve_is_there_once_and_has_a_path_row():
    assert len(set(tasks_of(RUNS))) == len(RUNS)
    assert against_path(RUNS).optimum.notna().all()


@pytest.mark.slow
def test_the_path_still_finds_the_recorded_optima():
    rows = RUNS[RUNS.method == "path"]
    cases = (trilevel.random_case(*task.size, task.seed) for task in tasks_of(rows))
    with papers_market():
        found = [trilevel.solve(case, 0.4)["objective"].item() for case in cases]
    np.testing.assert_allclose(found, rows.objective, rtol=1e-9)


def test_the_recorded_models_have_the_sizes_of_table_1():
    sizes = at_size(RUNS, PAPER_SIZE).set_index("name")[list(COUNTS)].dropna().drop_duplicates()
    assert [*sizes.loc["strong-duality-printed"]] == [320, 288, 102, 18, 0]
    assert [*sizes.loc["lcp-printed"]] == [860, 648, 99, 108, 3]


@pytest.mark.slow
@pytest.mark.parametrize("task", tasks_of(disagreements(RUNS)), ids=str)
def test_where_scip_disagrees_its_own_model_holds_the_paths_optimum(task):
    case = trilevel.random_case(*task.size, task.seed)
    with papers_market():
        best = trilevel.solve(case, task.weight)
    model = build(case, Policy(task.weight), "poolco", task.method, task.tighten)
    model.variables["tax"].update(lower=best["tax"].item(), upper=best["tax"].item())
    output = best["production"].reset_coords(drop=True)
    model.variables["production"].update(lower=(output - 1e-6).clip(0), upper=output + 1e-6)
    found = solvers.solve(model, "scip", 60, local_search=False)
    assert found.objective == pytest.approx(best["objective"].item(), rel=1e-8)
