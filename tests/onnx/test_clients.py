import io
import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ppgtorch import analyze, read
from tests.files import simulated_csv

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A recording with its causal rates, and two that do not fit the graph."""
    folder = tmp_path_factory.mktemp("recordings")
    simulated_csv(folder / "good.csv", 40, 50)
    simulated_csv(folder / "rate.csv", 20, 64)
    simulated_csv(folder / "shape.csv", 20, 50, channels=1)
    return folder, [np.nan] * 3 + analyze(
        read(folder / "good.csv"), causal=True
    ).windows.hr_bpm.tolist()


def check_program(program, graph, files):
    folder, expected = files
    for name in ("good", "rate", "shape"):
        done = subprocess.run(
            [*program, graph, folder / f"{name}.csv"], capture_output=True, text=True
        )
        if name == "good":
            np.testing.assert_allclose(
                pd.read_csv(io.StringIO(done.stdout)).hr_bpm, expected, atol=0.02
            )
        else:
            assert done.returncode == 1 and name in done.stderr and done.stderr.count("\n") == 1


def test_python_without_torch(graph, files, tmp_path):
    for barred in ("torch", "ppgtorch"):
        (tmp_path / f"{barred}.py").write_text("raise ImportError")
    check_program(
        [sys.executable, shutil.copy(ROOT / "export/python/client.py", tmp_path)], graph, files
    )


def test_c(graph, files, tmp_path, tool):
    prefix = Path(os.environ.get("ORT", ROOT / ".tools/onnxruntime"))
    header = tool(
        next(prefix.glob("include/**/onnxruntime_c_api.h"), None), "ONNX Runtime's C library"
    )
    flags = [
        f"-I{header.parent}",
        f"-L{prefix}/lib",
        f"-Wl,-rpath,{prefix}/lib",
        "-lonnxruntime",
        "-lm",
    ]
    source, program = ROOT / "export/c/client.c", tmp_path / "client"
    subprocess.run(
        [tool(shutil.which("cc"), "cc"), "-Wall", "-Werror", source, *flags, "-o", program],
        check=True,
    )
    check_program([program], graph, files)


def test_the_web_page(graph, files, page, tool):
    tool((ROOT / "export/web/node_modules/onnxruntime-web").is_dir(), "onnxruntime-web")
    (folder, expected), requests = files, []
    handler = partial(SimpleHTTPRequestHandler, directory=ROOT / "export/web")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        home = f"http://127.0.0.1:{server.server_port}/"
        page.on("request", lambda request: requests.append((request.method, request.url)))
        page.goto(home)
        page.set_input_files("#files", [graph, folder / "good.csv"])
        page.get_by_text("Done: good.csv").wait_for()
        np.testing.assert_allclose(
            page.evaluate("results.map(row => row.hr_bpm)"), expected, atol=0.02
        )
        assert page.evaluate(
            "rate.getContext('2d').getImageData(40, 0, 860, 260).data.some(Boolean)"
        )
        for name in ("rate", "shape"):
            page.set_input_files("#files", folder / f"{name}.csv")
            page.locator("#status.error", has_text=name).wait_for()
        server.shutdown()
    assert all(method == "GET" and url.startswith(home) for method, url in requests)
