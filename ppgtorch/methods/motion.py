"""The subspace of an accelerometer's motion, which CARMA and exercise identification share."""

from torch import Tensor

from ppgtorch.engine.signals import Signals
from ppgtorch.functional.subspaces import joint_hankel_svd
from ppgtorch.grid import WINDOW_S

RANK = 20
BAND_HZ = (0.4, 4.0)
RATE_HZ = 12.5
LAGS_S = 3.2


def motion_subspace(
    signals: Signals, rate_hz: float = RATE_HZ, lags_s: float = LAGS_S
) -> tuple[Tensor, Tensor]:
    """The leading left singular vectors and values of the axes' Hankel matrices, side by side.

    (batch, windows, RANK, lags) and (batch, windows, RANK), strongest first. The band is the same
    at every `rate_hz`, and so are the values, up to a common factor. An axis with a gap is left out.
    """
    assert signals.acc is not None
    axes = signals.band(
        signals.acc, signals.complete(signals.acc), BAND_HZ, round(WINDOW_S * rate_hz)
    )
    return joint_hankel_svd(axes, round(lags_s * rate_hz), RANK)
