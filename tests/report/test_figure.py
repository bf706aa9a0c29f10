from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppgtorch
from ppgtorch.report.study import Study, by_phase, plot_study

HOSTILE = "$\\bad{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    recording = ppgtorch.simulate(90, 50, hr_bpm=70, motion="none").recording
    events = [(30, 30, "bell"), (50, 70, HOSTILE)]
    return ppgtorch.analyze(replace(recording, events=events), epochs=30)


def test_the_plot_has_a_panel_for_each_output():
    recording = replace(ppgtorch.simulate(30, spo2_pct=95, motion="none").recording, name=HOSTILE)
    for method, panels in (("auto", 3), ("segmenter", 2), ("carma", 2)):
        figure = ppgtorch.analyze(recording, method=method).plot()
        figure.canvas.draw()
        assert len(figure.axes) == panels


def test_a_range_shows_its_events_and_fits_the_rate(result):
    figure = result.plot(20, 60)
    figure.canvas.draw()
    signal, rate, *others = figure.axes
    assert [axes.get_ylabel() for axes in others] == ["Interval, ms", "RMSSD, ms"]
    assert all(axes.get_xlim() == (20, 60) for axes in figure.axes)
    assert 50 < rate.get_ylim()[0] < 68 and 72 < rate.get_ylim()[1] < 90
    assert [text.get_text() for text in signal.texts] == ["bell", HOSTILE]
    assert [line[0, 0] for line in rate.collections[-1].get_segments()] == [30, 50]


def test_it_draws_on_the_callers_axes(result):
    figure, (alone, *pair) = plt.subplots(3)
    assert (
        result.plot(axes=alone) is result.plot(axes=pair, panels=["motion", "intervals"]) is figure
    )
    labels = [axes.get_ylabel() for axes in figure.axes]
    assert labels == ["Heart rate, bpm", "Acceleration", "Interval, ms"]
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_s": 100}, "between 0 and 90 s"),
        ({"start_s": 20, "end_s": 10}, "a later end"),
        ({"panels": "rates"}, "Did you mean 'rate'"),
        ({"axes": "left"}, "matplotlib Axes"),
    ],
)
def test_a_wrong_request_says_what_would_do(result, options, message):
    with pytest.raises(ppgtorch.InputError, match=message):
        result.plot(**options)


def test_the_cohorts_figure_has_students_interval_over_people():
    def person(*rates):
        labels = ["rest", "task", "rest"][: len(rates)]
        empty = dict.fromkeys(("rmssd_ms", "breaths_per_min", "spo2_pct"), np.nan)
        return by_phase(pd.DataFrame({"label": labels, "hr_bpm": rates} | empty))

    study = Study.of({"a": person(60, 80, 62), "b": person(70, 95), "c": person(66, np.nan)})
    (axes,) = plot_study(study).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["rest", "task"]
    assert [text.get_text() for text in axes.texts] == ["n = 3", "n = 2"]
    rest = [61, 70, 66]
    expected = stats.t.interval(0.95, 2, np.mean(rest), stats.sem(rest))
    np.testing.assert_allclose(axes.collections[0].get_segments()[0][:, 1], expected)
