from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from ppgtorch import InputError
from ppgtorch.io.epoch_tables import read_epoch_table

START = datetime(2024, 3, 1, 23, 58, tzinfo=UTC)


def read(tmp_path, text, start=START):
    (path := tmp_path / "phases.csv").write_text(text)
    table = read_epoch_table(path)
    return table, table.seconds(start, 600)


@pytest.mark.parametrize(
    "text",
    [
        "start_s,end_s,label\n60,180,rest",
        "\ufeff Phase ;Start (s);End (s);comment\r\nrest;60,0;180,0;fine\r\n;;;\r\n",
        "onset\tduration\ttrial_type\n60\t120\trest",
        "startMs,stopMs,condition\n60000,180000,rest",
        "start_min,end_min,label\n1,3,rest",
        "start,end,label\n23:59:00,00:01:00,rest",
        "start,end,label\n23:59,0:01,rest",
        "start,end,label\n11:59:00 PM,12:01:00 AM,rest",
        "start_time,duration_s,label\n23:59:00,120,rest",
        "start,end,label\n2024-03-01 23:59:00,2024-03-02 00:01:00,rest",
        "from,to,label\n2024-03-02T00:59:00+01:00,2024-03-02T01:01:00+01:00,rest",
        f"start,end,label\n{START.timestamp() + 60},{START.timestamp() + 180},rest",
        f"start,end,label\n{1e3 * START.timestamp() + 6e4},{1e3 * START.timestamp() + 18e4},rest",
    ],
)
def test_every_spelling_gives_the_same_span(tmp_path, text):
    table, seconds = read(tmp_path, text)
    np.testing.assert_allclose(seconds, [[60, 180]])
    assert table.spans[0].label == "rest"


@pytest.mark.parametrize("times", ["0:30,3:00", "00:00:30,00:03:00"])
@pytest.mark.parametrize("start", [None, START.replace(hour=9)])
def test_a_stopwatch_counts_from_the_first_sample(tmp_path, times, start):
    np.testing.assert_allclose(read(tmp_path, f"start,end\n{times}", start)[1], [[30, 180]])


def test_names_stay_as_they_are_written(tmp_path):
    table, _ = read(tmp_path, "participant_id,start_s,end_s,label\n007,0,1,None\n,1,2,01")
    assert [span[2:] for span in table.spans] == [("None", "007"), ("01", "")]


def test_a_frame_may_hold_timestamps():
    edges = pd.to_datetime(["2024-03-01 23:59", "2024-03-02 00:00"], utc=True)
    table = read_epoch_table(pd.DataFrame({"Start": edges[:1], "End": edges[1:]}))
    np.testing.assert_allclose(table.seconds(START, 600), [[60, 120]])


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [
        ("a,b\n1,2", START, "needs the columns start_s and end_s.*found: a, b"),
        ("start_s,end_s\n", START, "no rows"),
        ("start_s,end_s\n0,10\n30,20", START, "row 2 is not a stretch"),
        ("start_s,end_s\n0,", START, "row 1 is not a stretch"),
        ("start_s,end_s\n0,soon", START, "not 'soon'"),
        ("start,end\n14:05:00,14:00:00", START, "row 1 is not a stretch"),
        ("start,end\n14:05:00,900", START, "'900' is not a time of day"),
        ("start,end\n14:05:00,14:10:00", None, "the recording has no clock"),
        ("start,end\n14:05,14:10", START, "began at 2024-03-01 23:58:00 UTC.*time zone"),
        ("start,end\n1709337540,1709337660", START.replace(tzinfo=None), "clock has no zone"),
    ],
)
def test_a_bad_table_names_itself_and_the_cause(tmp_path, text, start, message):
    with pytest.raises(InputError, match=f"phases.csv.*{message}"):
        read(tmp_path, text, start)
