import pytest

from trilevel.benchmark import DESIGNS, Design, Size


def test_the_papers_design_is_that_of_section_4_1():
    tasks = [task for task in DESIGNS["paper"].tasks() if task.method != "path"]
    assert {str(task.size) for task in tasks} == {
        *("2,5,3,3", "1,5,3,3", "3,5,3,3", "2,4,3,3", "2,6,3,3"),
        *("2,5,2,3", "2,5,4,3", "2,5,3,2", "2,5,3,4"),
    }
    assert len(tasks) == len(set(tasks)) == 9 * 50 * 2
    assert {(task.method, task.tighten, task.time_limit) for task in tasks} == {
        ("strong-duality", False, 3600),
        ("lcp", False, 3600),
    }


def test_the_quick_design_cannot_spend_two_minutes_in_the_solver():
    assert sum(task.time_limit or 0 for task in DESIGNS["quick"].tasks()) <= 60


def test_tasks_come_seed_by_seed_and_once_each():
    sizes = (Size(1, 2, 2, 1), Size(2, 2, 2, 1), Size(1, 2, 2, 1))
    tasks = Design(sizes, instances=2, methods=("path", "path")).tasks()
    assert [(task.seed, task.firms) for task in tasks] == [(0, 1), (0, 2), (1, 1), (1, 2)]


def test_no_dimension_is_varied_down_to_zero():
    assert [*map(str, Size(1, 2, 1, 1).varied())] == [
        *("1,2,1,1", "2,2,1,1", "1,1,1,1", "1,3,1,1", "1,2,2,1", "1,2,1,2")
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": ("path-printed",)}, "Choose one of 'path'"),
        ({"solver": "cplex"}, "Choose one of 'scip'"),
        ({"weight": 1.5}, "from 0 to 1"),
        ({"time_limit": 0}, "above 0"),
        ({"time_limit": float("nan")}, "above 0"),
        ({"instances": 0}, "1 or more"),
    ],
)
def test_a_bad_design_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Design(**settings)
