"""The verdicts on the paper's findings follow the rows."""

from trilevel import benchmark

BASE = benchmark.Size(firms=2, sources=3, nodes=2, days=2)


def test_the_recorded_runs_contradict_two_findings():
    failed = benchmark.findings(benchmark.load_runs(), BASE).query("verdict == 'does not hold'")
    assert [claim.split()[0] for claim in failed["the paper"]] == ["Firms", "Time-outs"]


def test_swapping_the_models_turns_the_verdicts_on_their_ranking():
    runs = benchmark.load_runs()
    swap = {"lcp-printed": "strong-duality-printed", "strong-duality-printed": "lcp-printed"}
    found = benchmark.findings(runs.assign(name=runs.name.replace(swap)), BASE)
    assert list(found.verdict[:4]) == ["does not hold"] * 3 + ["holds"]
