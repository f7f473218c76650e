import numpy as np
import pytest

from trilevel.case import CaseError, random_case


def test_a_seed_gives_the_same_case_in_every_release():
    case = random_case(2, 5, 3, 3, seed=0)
    sums = [float(case[name].sum()) for name in ("cost", "emissions", "slope", "line_capacity")]
    assert sums == pytest.approx(
        [1592.676193723062, 0.1699180268727778, 0.14241505309920754, 3129.115745595982], rel=1e-13
    )
    assert not case.equals(random_case(2, 5, 3, 3, seed=1))


def test_draws_follow_the_papers_distributions():
    case = random_case(3, 4, 20, 30, seed=1)
    ranges = [
        (case["cost"], 25, 75),
        (case["intercept"], 180, 220),
        (case["intercept"] / case["slope"], 5000, 25000),
        (case["line_capacity"], 500, 1500),
        (case["capacity"] * case["availability"], 0, 15000 / 12),
    ]
    for values, low, high in ranges:
        quartiles = (np.quantile(values, [0, 0.25, 0.5, 0.75, 1]) - low) / (high - low)
        assert quartiles == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.1)
        assert 0 <= quartiles[0] < quartiles[-1] <= 1
    assert case.sizes["line"] == 20 * 19 / 2
    assert case["lon"].isnull().all()


def test_from_one_to_all_sources_are_renewable():
    cases = [random_case(1, 3, 1, 1, seed) for seed in range(30)]
    assert {int(case["renewable"].sum()) for case in cases} == {1, 2, 3}
    assert all(((case["emissions"] == 0) == case["renewable"]).all() for case in cases)


@pytest.mark.parametrize("size", [{"firms": 0}, {"days": 1.5}, {"seed": -1}, {"nodes": 10**6}])
def test_a_bad_size_is_refused(size):
    with pytest.raises(CaseError, match=next(iter(size))):
        random_case(**size)
