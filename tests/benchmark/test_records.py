from pathlib import Path

import numpy as np
import pytest
from benchmark_rows import row, stored

from trilevel.benchmark import load_runs
from trilevel.benchmark.records import _whole_lines, appending

SAMPLE = Path(__file__).with_name("sample-format-1.csv")


def test_format_1_stays_readable():
    runs = load_runs(SAMPLE)
    assert [*runs.name] == ["path", "mpec", "strong-duality-printed", "lcp-printed", "lcp"]
    assert [*runs.status] == ["optimal", "optimal", "optimal", "time_limit", "error"]
    assert runs.objective[0] == 2800.241220484159
    assert runs.linear_sos1[3] == 58
    np.testing.assert_array_equal(runs.time, [0.00838219, 0.0137175, 0.101605, 3, np.nan])


def test_awkward_values_come_back_whole(tmp_path):
    odd = row("lcp", objective=0.1 + 0.2, bound=np.inf, error='a, "b"\r\nc €', solver_version="10")
    back = stored(tmp_path, [odd]).iloc[0]
    assert (back.objective, back.bound) == (0.1 + 0.2, np.inf)
    assert (back.error, back.solver_version) == ('a, "b" c €', "10")


def test_a_file_cut_at_any_byte_resumes_with_its_whole_rows(tmp_path):
    path = tmp_path / "runs.csv"
    stored(tmp_path, [row("path"), row("lcp", error='€, "cut here"')])
    content = path.read_bytes()
    ends = [k for k, byte in enumerate(content) if byte == ord("\n")]
    for cut in range(ends[0] + 1, len(content)):
        kept = max(end for end in ends if end <= cut)
        assert _whole_lines(content[:cut]).rstrip() == content[:kept]
    for cut in {0, 5, *(end + step for end in ends for step in (-1, 0, 1))}:
        path.write_bytes(content[:cut])
        whole = sum(end <= len(content[:cut]) for end in ends[1:])
        assert len(load_runs(path)) == whole
        assert [*stored(tmp_path, [row("mpec")]).name] == [*["path", "lcp"][:whole], "mpec"]


def test_a_file_saved_by_a_spreadsheet_is_read(tmp_path):
    text = SAMPLE.read_text().replace("true", "TRUE").replace("\n", "\r\n")
    (tmp_path / "runs.csv").write_bytes(text.encode("utf-8-sig"))
    assert load_runs(tmp_path / "runs.csv").equals(load_runs(SAMPLE))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"node,day\nFI,1", "does not have the columns of a benchmark"),
        (b"my notes", "does not have the columns of a benchmark"),
        (bytes(range(256)), "does not have the columns of a benchmark"),
        (b"other,format_version\nx,2\n", "upgrade trilevel if a later"),
        (SAMPLE.read_bytes().replace(b",1\n", b",2\n"), "format 2.*Upgrade"),
        (SAMPLE.read_bytes().replace(b"mpec,true", b"mpec,yes"), "line 3: .*Delete the line"),
        (SAMPLE.read_bytes().replace(b"mpec,true", b"mpec"), "line 3: .*Delete the line"),
        (SAMPLE.read_bytes().replace(b",1\n", b"\n", 1), "line 2: .*Delete the line"),
        (SAMPLE.read_bytes().replace(b"mpec,true", b"mpec,true,"), "line 3: .*Delete the line"),
    ],
    ids=["table", "text", "binary", "columns", "format", "cell", "shifted", "short", "long"],
)
def test_any_other_file_is_refused_and_left_alone(tmp_path, content, message):
    (tmp_path / "runs.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        stored(tmp_path, [row("path")])
    assert (tmp_path / "runs.csv").read_bytes() == content


def test_two_runs_cannot_share_a_file(tmp_path):
    with appending(tmp_path / "runs.csv"), pytest.raises(ValueError, match="Another benchmark"):
        stored(tmp_path, [])
