"""The members of the C's state and working memory. All the RAM that it needs but a small stack."""

from collections.abc import Mapping
from types import SimpleNamespace

from ppgtorch.deploy.c.literals import Member


def state_members(constants: Mapping[str, float]) -> list[Member]:
    n = SimpleNamespace(**constants)
    slots = max(n.HISTORY, 1)
    members = [
        Member("int", "steps", (), "Counts up to the first whole window."),
        Member("float", "ppg", (n.CHANNELS, n.WINDOW), "The last 8 s."),
        Member("float", "acc", (n.AXES, n.WINDOW), "The same, on the PPG's time grid."),
        Member(
            "float",
            "own_rate_acc",
            (n.AXES * bool(n.ACC_TAPS), n.ACC_TAPS - 1 + n.ACC_HOP),
            "The latest samples, as they came.",
        ),
        Member("float", "levels", (n.CHANNELS + 1, n.LEVELS), "Log amplitudes, oldest first."),
        Member("float", "were_valid", (n.CHANNELS + 1, n.LEVELS), "1 where a level counts."),
        Member("float", "logits", (n.CHANNELS, n.LOGITS_AVERAGED), "That a channel is useful."),
        Member("float", "motion_weights", (n.MOTION_WINDOWS,), "0 where there was only noise."),
        Member("float", "effort", (n.LEVELS_KEPT,), "How hard the wearer has moved."),
        Member("float", "credit", (), "The sensor is worn while this is positive."),
        Member("float", "belief", (n.RATES,), "The probability of each rate."),
        Member("uint16_t", "history", (slots, n.WIDTH, n.CELLS), "Earlier windows' activations."),
        Member("float", "history_scale", (slots, n.WIDTH), "What one unit of those is."),
        Member("int", "oldest", (n.BLOCK_COUNT,), "Each block's oldest slot of history."),
    ]
    return [member for member in members if member.size_bytes]


def work_members(constants: Mapping[str, float]) -> list[Member]:
    n = SimpleNamespace(**constants)
    regressors, inputs = n.AXES * (2 * n.MAX_LAG + 1), max(2 * n.PLANES, n.WIDTH)
    members = [
        Member("bool", "alive", (n.CHANNELS,), "Without a gap or a flat stretch."),
        Member("float", "window", (n.WINDOW,), "One signal, while it is filtered."),
        Member("float", "ppg", (n.CHANNELS, n.LENGTH), "Band-limited, at unit power."),
        Member("float", "acc", (n.AXES * n.LENGTH,), "The same."),
        Member("float", "level", (n.CHANNELS + 1,), "The log amplitudes that they had."),
        Member("float", "amplitude_g", (), "Of the motion, or 0 if gravity is unknown."),
        Member("float", "system", (regressors, regressors + n.CHANNELS), "Normal equations."),
        Member("float", "fit", (n.CHANNELS, n.LENGTH), "What motion explains of the PPG."),
        Member("float", "motion", (n.BINS,), "The accelerometer's power spectrum."),
        Member("float", "raw", (n.CHANNELS, n.BINS), "The PPG's."),
        Member("float", "residual", (n.CHANNELS, n.BINS), "That of the PPG less the fit."),
        Member("float", "levelled", (n.CHANNELS, n.BINS), "The same over its envelope."),
        Member("float", "halves", (n.CHANNELS, n.BINS), "Of each half of that, at each rate."),
        Member("float", "pooled", (4, n.BINS), "Amplitude spectra over all channels."),
        Member("float", "skewness", (n.CHANNELS,), "Of the slope."),
        Member("float", "pairing", (n.CHANNELS, n.PAIRING_LAGS), "How much of the rising recurs."),
        Member("float", "counted_hz", (n.CHANNELS, n.THRESHOLD_COUNT), "The rate of upstrokes."),
        Member("float", "nearness", (n.RATES, n.THRESHOLD_COUNT), "Of each rate to that."),
        Member(
            "float", "statistics", (n.CHANNELS, n.WEAR_STATISTICS), "What tells pulse from noise."
        ),
        Member("float", "weight", (n.CHANNELS,), "From 0 for a useless channel to 1."),
        Member("float", "context", (n.CONTEXT,), "What is known of the whole window."),
        Member("float", "input", (inputs, n.CELLS + 2 * n.MARGIN), "A convolution's input."),
        Member("float", "hidden", (n.CELLS * n.WIDTH,), "The hidden layer."),
    ]
    return [member for member in members if member.size_bytes]
