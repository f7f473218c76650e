"""A program written against a release keeps working, and keeps getting the same answers."""

import json
from pathlib import Path

import numpy as np
import pytest
import released

PINS = {"interface": {}, "flags": {}, "answers": {}}
for path in sorted((Path(__file__).parents[1] / "stored").glob("release-*.jsonl")):
    for part, name, value in map(json.loads, path.read_text(encoding="utf-8").splitlines()):
        PINS[part][f"{path.stem}: {name}"] = value
# "auto" runs the path on every case that the path could solve, and "lcp" likewise.
NEW_DEFAULTS = {("method", "'path'"): "'auto'", ("method", "'lcp'"): "'auto'"}


@pytest.mark.parametrize("name", PINS["interface"])
def test_every_call_still_binds(name):
    now, then = released.interface()[name.split()[1]], PINS["interface"][name]
    by_name = {parameter[0]: parameter for parameter in now}
    for position, (argument, kind, default) in enumerate(then):
        assert by_name[argument][1] == kind
        if default is not None:
            assert by_name[argument][2] in (default, NEW_DEFAULTS.get((argument, default), default))
        if kind not in ("KEYWORD_ONLY", "VAR_KEYWORD"):
            assert now[position][0] == argument
    added = [parameter for parameter in now if parameter[0] not in {p[0] for p in then}]
    assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added)


@pytest.mark.parametrize("command", PINS["flags"])
def test_every_flag_and_choice_remains(command):
    now = released.flags()[command.split()[1]]
    for flag, choices in PINS["flags"][command].items():
        assert not now[flag] or set(choices) <= set(now[flag])


@pytest.mark.parametrize(
    "call",
    [
        pytest.param(call, marks=pytest.mark.slow) if "hourly" in call else call
        for call in PINS["answers"]
    ],
)
def test_the_built_in_cases_give_the_same_answers(call):
    now, then = released.answer(*call.split()[1:]), PINS["answers"][call]
    assert {name: now["layout"][name] for name in then["layout"]} == then["layout"]
    assert set(then["attrs"]) <= set(now["attrs"])
    if "hourly" in call and "frontier" in call:  # its pin holds only some of the breakpoints
        ours, pinned = (np.array([*x["values"].values()]).T for x in (now, then))
        nearest = np.abs(ours - pinned[:, None]).sum(2).argmin(1)
        now["values"] = dict(zip(now["values"], ours[nearest].T.tolist(), strict=True))
    for name, values in then["values"].items():
        assert now["values"][name] == pytest.approx(values, rel=1e-7, abs=1e-6, nan_ok=True), name
