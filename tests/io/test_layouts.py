"""Text that is not one row a sample: logs, JSON, packets, rows of samples and lab exports."""

import gzip
import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from ppgtorch import Event, InputError, read

TIME_S = np.arange(600) / 50
PPG = np.round(1000 + 40 * np.sin(7.5 * TIME_S) + 9 * np.sin(15 * TIME_S + 1), 2)
ROWS = list(zip((20 * np.arange(600)).tolist(), PPG.tolist(), strict=True))
PACKETS = [(1_700_000_000_000 + 20 * n, PPG[n : n + 12].tolist()) for n in range(0, 600, 12)]
FRAME = pd.DataFrame({"time_s": TIME_S, "ppg": PPG})


def lines(*parts):
    return "".join(
        f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part)
    )


def joined(values, separator=","):
    return separator.join(map(str, values))


def labchart(rows, days=43831.5):
    header = f"Interval=\t20 ms\nExcelDateTime=\t{days}\t1/1/2020\nTimeFormat=\tStartOfBlock"
    return lines(header, "ChannelTitle=\tECG\tFinger pulse\nRange=\t2 mV\t10 V", rows)


def opensignals(header):
    rows = (f"{n % 16}\t0\t{-v}\t{v}\t" for n, v in enumerate(PPG))
    return lines("# OpenSignals Text File Format", f"# {json.dumps(header)}", "# EndOfHeader", rows)


SELF_TIMED = {
    "keys.txt": lines("Init OK, v2.1", (f"ppg={v}, HR=75, ML={t + 999}" for t, v in ROWS)),
    "colons.log": lines(f"Green: {v};time_ms: {t}\r" for t, v in ROWS),
    "monitor.txt": lines(f"10:00:{t / 1e3:06.3f} -> PPG[{v}]" for t, v in ROWS),
    "line_each.txt": lines(f">millis:{t}\n>ppg:{v}" for t, v in ROWS),
    "records.json": FRAME.to_json(orient="records"),
    "columns.json": FRAME.to_json(),
    "split.json": FRAME.to_json(orient="split"),
    "lines.jsonl": FRAME.to_json(orient="records", lines=True) + '{"time_s": 1',
    "lines.txt": FRAME.to_json(orient="records", lines=True),
    "arrays.json": json.dumps({"meta": {"samplingRate": 50}, "ppg": PPG.tolist()}, indent=1),
    "nested.json": json.dumps({"fs": 50, "samples": [{"ppg": v} for v in PPG]}),
    "dates.json": json.dumps(
        [{"at": f"2024-03-25T10:00:{t / 1e3:06.3f}Z", "ppg": str(v)} for t, v in ROWS]
    ),
    "packets.jsonl": lines(
        json.dumps({"type": kind, "timestamp": t, "values": values})
        for t, packet in PACKETS
        for kind, values in (("ppg", packet), ("battery", [80]))
    ),
    "listed.csv": lines("timestamp,ppg", (f'{t},"{packet}"' for t, packet in PACKETS)),
    "unquoted.csv": lines("timestamp,ppg,n", (f"{t},{packet},12" for t, packet in PACKETS)),
    "numpy.csv": pd.DataFrame({"time_s": TIME_S[::60], "ppg": list(PPG.reshape(-1, 60))}).to_csv(
        index=False
    ),
    "channels.json": json.dumps(
        [{"label": k, "fs": fs, "data": PPG.tolist()} for k, fs in (("ECG", 9), ("Pleth", 50))]
    ),
    "settings.jsonl": lines('{"fs": 50, "unit": "a"}', (f'{{"ppg": {v}}}' for v in PPG)),
    "prefixed.txt": lines(f"\x1b[32mI ({t + 99}) MAX30102: ir={v}\x1b[0m" for t, v in ROWS)[:-1],
    "remarks.csv": lines("time_ms,ppg", (f"{t},{v}" + ",tap" * (t % 400 == 0) for t, v in ROWS)),
    "spaced.csv": lines("timestamp,ppg", (f"{t},{joined(p, ' ')}" for t, p in PACKETS)),
    "semicolons.csv": lines("timestamp,ppg", (f"{t},{joined(p, ';')}" for t, p in PACKETS)),
    "across.csv": lines(
        "timestamp," + joined(f"s{n}" for n in range(12)),
        (f"{t},{joined(packet)}" for t, packet in PACKETS),
    ),
    "across_unnamed.csv": lines("timestamp,ppg", (f"{t},{joined(p)}" for t, p in PACKETS)),
    "pairs.csv": lines(
        "time_ms,ppg1,ppg2", (f"{20 * n},{PPG[n]},{PPG[n + 1]}" for n in range(0, 600, 2))
    ),
    "named_rows.csv": lines(f"time_s,{joined(TIME_S)}", f"ppg,{joined(PPG)}"),
    "labchart.txt": labchart(f"{t / 1e3}\t1\t{v}".replace(".", ",") for t, v in ROWS),
    "acqknowledge.txt": lines(
        "a.acq\n20 msec/sample\n2 channels\nECG100C\nmV\nPPG100C\nVolts\nsec,CH1,CH2,\n,600,600,",
        (f"{t / 1e3},1,{v}," for t, v in ROWS),
    ),
    "acqknowledge_untimed.txt": lines(
        "20 msec/sample\n1 channels\nPulse\nVolts\nCH1\t\n600\t", (f"{v}\t" for v in PPG)
    ),
    "opensignals.txt": opensignals({"00:07": {"sampling rate": 50, "sensor": ["ECG", "BVP"]}}),
    "opensignals_flat.txt": opensignals({"sampling rate": 50, "sensor": ["ECG", "BVP"]}),
    "old.puls": f"1 2 40 280 {joined(PPG[:99], ' ')} 5000 {joined(PPG[99:], ' ')} 5003\nECG 1\n6003",
    "new.puls": f"1 2 40 280 5002 LOGVERSION_PULS 1 6002 {joined(PPG, ' ')} 5003\n"
    "LogStartMDHTime: 86399000\nLogStopMDHTime: 11000\n6003",
}
UNTIMED = {
    "keys.txt": lines(f"red={v - 9}, ir={v}, SPO2Valid=1" for v in PPG),
    "row.csv": joined(PPG),
    "row.txt": lines("Subject 7", joined((f"{v:.18e}" for v in PPG), "   ")),
    "row_commas.csv": joined(PPG, ";").replace(".", ","),
    "list.json": json.dumps(PPG.tolist()),
    "across.csv": lines(joined(f"ppg{n}" for n in range(12)), (joined(p) for _, p in PACKETS)),
    "events.csv": lines("ppg,marker", (f"{v}," + "\n,tap" * (t % 1000 == 0) for t, v in ROWS)),
    "codes.csv": lines("ppg,marker", (f"{v},0" + "\n,5" * (t % 400 == 0) for t, v in ROWS)),
    "turns.csv": lines("ppg,temp", (f"{v},\n,31" for v in PPG)),
}


def written(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    return path


@pytest.mark.parametrize("name", SELF_TIMED)
def test_a_layout_that_tells_its_rate_needs_no_flag(tmp_path, name):
    recording = read(written(tmp_path, name, SELF_TIMED[name]))
    assert recording.fs == pytest.approx(50, rel=1e-3)
    np.testing.assert_allclose(recording.ppg, PPG[None], atol=0.1 * (name == "pairs.csv"))


@pytest.mark.parametrize("name", UNTIMED)
def test_a_layout_without_a_clock_asks_for_the_rate(tmp_path, name):
    path = written(tmp_path, name, UNTIMED[name])
    with pytest.raises(InputError, match="`fs=`"):
        read(path)
    np.testing.assert_array_equal(read(path, fs=50).ppg[0], PPG)


def test_a_row_may_be_longer_than_a_tables_line(tmp_path):
    path = written(tmp_path, "a.csv", joined(np.tile(PPG, 100)))
    np.testing.assert_array_equal(read(path, fs=50).ppg[0], np.tile(PPG, 100))


@pytest.mark.parametrize("levels", [[0, 0, 0], [0, 500, 9000], [0, 3, 6], range(0, 1200, 100)])
def test_the_channels_of_one_moment_are_not_taken_for_a_packet(tmp_path, levels):
    values = PPG[:, None] + levels + np.random.default_rng(0).normal(size=(600, len(levels)))
    across = pd.DataFrame(values).add_prefix("ppg").to_csv(index=False)
    listed = lines("ppg,n", (f'"{row}",1' for row in values.tolist()))
    for text in (across, listed):
        np.testing.assert_allclose(read(written(tmp_path, "a.csv", text), fs=50).ppg, values.T)


def test_polars_lines_give_three_channels_and_the_accelerometer(tmp_path):
    first_ns = 600_000_000 * 10**9
    text = lines(
        json.dumps({"phoneTimestamp": 1_700_000_000_000 + t, "dataType": kind, "data": [sample]})
        for t, v in ROWS
        for kind, sample in (
            (
                "PPG",
                {"timeStamp": first_ns + t * 10**6, "channelSamples": [v, v + 500, v + 900, 5]},
            ),
            ("ACC", {"timeStamp": first_ns + t * 10**6, "x": t, "y": 2, "z": 3}),
        )
    )
    recording = read(written(tmp_path, "a.jsonl", text))
    assert (recording.ppg.shape, recording.start.year) == ((3, 600), 2023)
    np.testing.assert_allclose(recording.acc[0], 1000 * TIME_S, atol=0.1)


def test_event_rows_and_single_empty_cells_leave_no_gap(tmp_path):
    rows = [f"{t / 1e3},{'' if t == 4000 else v}," for t, v in ROWS]
    rows[301:301], rows[101:101], rows[:0] = ["6.005,,stop"], ["2.01,,go"] * 2, ["-0.01,,ready"]
    recording = read(written(tmp_path, "a.csv", lines("time_s,ppg,Ereignis", rows)))
    expected = np.where(np.arange(600) == 200, (PPG[199] + PPG[201]) / 2, PPG)
    assert recording.fs == 50
    np.testing.assert_allclose(recording.ppg[0], expected)
    assert [event.label for event in recording.events] == ["ready", "go", "stop"]
    assert [event.start_s for event in recording.events] == pytest.approx([-0.01, 2.01, 6.005])


def test_json_events_among_the_samples_are_kept(tmp_path):
    records = [{"type": "ppg", "t": t / 1e3 + 7, "value": v} for t, v in ROWS]
    records.insert(99, {"type": "event", "t": 9, "label": "go"})
    path = written(tmp_path, "a.jsonl", lines(map(json.dumps, records)))
    assert read(path).events == ((2, 2, "go"),)


def test_marker_columns_become_moments_and_stretches(tmp_path):
    frame = FRAME.assign(
        phase=np.where(TIME_S < 4, "rest", "walk "),
        trigger=(np.arange(600) == 50) * 1,
        event_code=((TIME_S >= 2) & (TIME_S < 3)) * 7,
    )
    frame.to_parquet(tmp_path / "a.parquet")
    for path in (written(tmp_path, "a.csv", frame.to_csv(index=False)), tmp_path / "a.parquet"):
        assert read(path).events == (
            (0, 4, "rest"),
            (1, 1, "trigger"),
            (2, 3, "7"),
            (4, 12, "walk"),
        )
        assert read(path, ppg=3).channels == ("trigger",)


def test_a_sensor_in_every_second_row_keeps_its_own_rate(tmp_path):
    rows = lines("ecg,ppg", (f"1,{v}\n2," for v in PPG))
    assert read(written(tmp_path, "a.csv", f"Sampling rate: 100 Hz\n{rows}")).fs == 50
    with pytest.raises(InputError, match="rate of its samples or of the rows"):
        read(path := written(tmp_path, "a.csv", rows), fs=100)
    np.testing.assert_array_equal(read(path, fs=50, time="none").ppg[0], PPG)


def test_labchart_blocks_are_joined_by_their_dates_and_keep_their_comments(tmp_path):
    rows = [f"{t / 1e3}\t1\t{v}" + "\t#* cuff on " * (t == 1000) for t, v in ROWS]
    recording = read(
        written(tmp_path, "a.txt", labchart(rows) + labchart(rows, 43831.5 + 20 / 86400))
    )
    assert (recording.start, recording.gaps.tolist()) == (datetime(2020, 1, 1, 12), [[12, 20]])
    assert recording.events == (Event(1, 1, "cuff on"), Event(21, 21, "cuff on"))
    np.testing.assert_array_equal(recording.ppg[0, 1000:], PPG)


@pytest.mark.parametrize("sidecar", ["sub-1/func/sub-1_task-a_physio.json", "task-a_physio.json"])
def test_bids_takes_its_columns_rate_and_events_from_beside_it(tmp_path, sidecar):
    (folder := tmp_path / "sub-1/func").mkdir(parents=True)
    path = folder / "sub-1_task-a_physio.tsv.gz"
    path.write_bytes(gzip.compress(lines(f"{-v}\t{v}" for v in PPG).encode()))
    described = {"SamplingFrequency": 50, "StartTime": -2, "Columns": ["respiratory", "cardiac"]}
    written(tmp_path, sidecar, json.dumps(described))
    written(folder, "sub-1_task-a_events.tsv", "onset\tduration\ttrial_type\n1\t3\tgo\n")
    recording = read(path)
    assert (recording.fs, recording.events) == (50, ((3, 6, "go"),))
    np.testing.assert_array_equal(recording.ppg[0], PPG)
    written(tmp_path, sidecar, json.dumps(described | {"cardiac": {"Description": "ECG lead II"}}))
    with pytest.raises(InputError, match="no PPG here"):
        read(path)


@pytest.mark.parametrize(
    ("name", "header", "values"),
    [
        ("a.csv", "Airflow", PPG),
        ("a.csv", "Resp Chest", PPG),
        ("a.csv", "SpO2", PPG),
        ("a.csv", "Lead II", PPG),
        ("a.csv", "Pulse (bpm)", PPG),
        ("a.csv", "signal [mmHg]", PPG),
        ("a.csv", "heart_rate", PPG),
        ("a.csv", "HR", 70 + np.sin(TIME_S)),
        ("a.csv", "Pulse", 70 + TIME_S // 1 % 3),
        ("a.csv", "uptime", 7 * TIME_S),
        ("s01_ecg.csv", "value", PPG),
    ],
)
def test_a_column_that_says_it_is_something_else_is_no_ppg(tmp_path, name, header, values):
    text = pd.DataFrame({"time_s": TIME_S, header: values}).to_csv(index=False)
    with pytest.raises(InputError, match="no PPG here.*`ppg=`"):
        read(path := written(tmp_path, name, text))
    assert read(path, ppg=header).channels == (header,)


@pytest.mark.parametrize(
    ("header", "values"), [("hr", PPG), ("Pulse", PPG.round() - 900), ("V1", PPG)]
)
def test_a_wave_under_a_loose_name_is_still_taken(tmp_path, header, values):
    text = pd.DataFrame({"time_s": TIME_S, header: values}).to_csv(index=False)
    assert read(written(tmp_path, "a.csv", text)).channels == (header,)
