from dataclasses import replace

import numpy as np

import ppgtorch
from ppgtorch.report.page import render_page
from tests.files import simulated_csv

HOSTILE = "</script><img src=x onerror=alert(1)>$\\bad{$"


def test_a_day_opens_offline_and_zooms_to_a_beat(page, tmp_path):
    hour = ppgtorch.simulate(
        3600, 32, channels=1, motion=["none", "running"], dropouts=True
    ).recording
    day = ppgtorch.Recording(
        np.tile(hour.ppg, 24), 32, name=HOSTILE, channels=(HOSTILE,), notes=(HOSTILE,)
    )
    (path := tmp_path / "day.html").write_text(render_page(ppgtorch.analyze(day, signal=True)))
    assert path.stat().st_size < 15e6
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.locator("body[data-span='86400']").wait_for()
    pictures = set()
    for _ in range(9):
        pictures.add(page.locator("#signal").screenshot())
        page.click("#in")
    assert page.get_attribute("body", "data-span") == "1" and len(pictures) == 9
    assert (
        page.inner_text("h1") == page.inner_text("option") == HOSTILE
        and not page.locator("img").count()
    )
    assert requests == [path.as_uri()]


def test_the_index_is_sorted_by_quality_and_links_each_page(page, tmp_path):
    simulated_csv(tmp_path / "in" / "a &lt; #1.csv", motion="none")
    simulated_csv(tmp_path / "in" / "noisy.csv", motion="irregular", snr_db=-40)
    (tmp_path / "in" / "z.csv").write_text("nothing")
    ppgtorch.run(tmp_path / "in", tmp_path / "out", report=True, quiet=True)
    page.goto((tmp_path / "out" / "index.html").as_uri())
    assert page.locator("td:first-child").all_inner_texts() == ["z", "noisy", "a &lt; #1"]
    page.get_by_text("a &lt; #1").click()
    page.locator("body[data-span='30']").wait_for()


def test_the_plot_has_a_panel_for_each_output():
    recording = replace(ppgtorch.simulate(30, spo2_pct=95, motion="none").recording, name=HOSTILE)
    for method, panels in (("auto", 3), ("segmenter", 2), ("carma", 2)):
        figure = ppgtorch.analyze(recording, method=method).plot()
        figure.canvas.draw()
        assert len(figure.axes) == panels
