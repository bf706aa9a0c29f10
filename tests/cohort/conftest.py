import base64
import functools
import http.server
import threading

import pytest

from tests.files import simulated_csv


@pytest.fixture
def inputs(tmp_path):
    """A folder of short recordings at two rates, two of which have one stem."""
    for seed, name in enumerate(["a", "b", "c", "deeper/a"]):
        simulated_csv(tmp_path / "in" / f"{name}.csv", 20 + 5 * seed, (25, 50)[seed % 2], seed=seed)
    return tmp_path / "in"


@pytest.fixture
def web(tmp_path, inputs):
    """A web server on loopback for `inputs`. It gives no ETag, and takes only signed requests."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            basic = "Basic " + base64.b64encode(b"ann:SECRET").decode()
            if "sig=SECRET%2F" in self.path or self.headers["Authorization"] == basic:
                return super().send_head()
            return self.send_error(403)

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=inputs)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()
