"""How a result was made."""

from dataclasses import asdict
from typing import Any

import ppgtorch
from ppgtorch.engine.method import Method

RESULT_VERSION = 1


def provenance(method: Method) -> dict[str, Any]:
    return {
        "format_version": RESULT_VERSION,
        "ppgtorch": ppgtorch.__version__,
        "method": method.name,
        "causal": method.causal,
        "settings": asdict(method.settings),
        "weights": dict(method.digests),
    }
