"""The constants, tables and weights of the C, read from the tracker's modules."""

import math

import torch
from torch import Tensor, nn

from ppgtorch.deploy.c.literals import Definitions
from ppgtorch.deploy.graphs import WARM_UP_STEPS, GraphInputs
from ppgtorch.engine import signals
from ppgtorch.functional import bands, counting, glitches, spectra
from ppgtorch.functional.markov import random_walk
from ppgtorch.grid import HOPS_PER_WINDOW, WINDOW_S
from ppgtorch.methods import cells, conditioned, conditioning
from ppgtorch.methods.conditioned import LENGTH
from ppgtorch.methods.tracker import front_end, notes, planes, rate_features, wear
from ppgtorch.methods.tracker import network as network_module
from ppgtorch.methods.tracker.method import Tracker
from ppgtorch.methods.tracker.network import TrackerNetwork
from ppgtorch.methods.tracker.rate_features import RATES

_SHARED_CONSTANTS: dict[str, float] = {
    "LARGEST": signals.LARGEST,
    "FADE": counting.FADE,
    "LENGTH": LENGTH,
    "FS": conditioned.FS,
    "MAX_LAG": conditioned.MAX_LAG,
    "MOTION_RIDGE": conditioned.MOTION_RIDGE,
    "LOW_BPM": rate_features.LOW_BPM,
    "HIGH_BPM": rate_features.HIGH_BPM,
    "STEP_BPM": rate_features.STEP_BPM,
    "RATES": RATES,
    "FLOOR_BPM": rate_features.FLOOR_BPM,
    "BINS": rate_features.BINS,
    "FINE_LOW_BPM": rate_features.FINE_LOW_BPM,
    "LEAST_SIDE": rate_features.LEAST_SIDE,
    "ENVELOPE_FLOOR": planes.ENVELOPE_FLOOR,
    "SPECTRAL_PLANES": planes.SPECTRAL_PLANES,
    "CONTRAST_BINS": planes.CONTRAST_BINS,
    "LEVELS_KEPT": front_end.LEVELS_KEPT,
    "LOGITS_AVERAGED": front_end.LOGITS_AVERAGED,
    "LIGHT_MOTION_G": front_end.LIGHT_MOTION_G,
    "EFFORT_COUNT": len(front_end.EFFORT_WINDOWS),
    "FIRST_PAIRING_LAG": front_end.PAIRING_LAGS.start,
    "PAIRING_LAGS": len(front_end.PAIRING_LAGS),
    "NEAR_BPM": front_end.NEAR_BPM,
    "FAR_BPM": front_end.FAR_BPM,
    "STATISTICS": front_end.STATISTICS,
    "CELLS": cells.CELLS,
    "LEAST_LOG_LIKELIHOOD": network_module.LEAST_LOG_LIKELIHOOD,
    "EMPTY_BIAS": network_module.EMPTY_BIAS,
    "NAMED_CHANNELS": notes.NAMED_CHANNELS,
    "MOTION_WINDOWS": notes.MOTION_WINDOWS,
    "LEAST_MOTION": notes.LEAST_MOTION,
    "LATER_CHANNEL": notes.LATER_CHANNEL,
    "ACCELEROMETER": notes.ACCELEROMETER,
    "TOO_SLOW": notes.TOO_SLOW,
    "TOO_FAST": notes.TOO_FAST,
    "WEAR_STATISTICS": front_end.WEAR_STATISTICS,
    "WEAR_CLASSES": len(wear.CLASSES),
    "IDLE_COST": wear.IDLE_COST,
    "DRIFT": wear.DRIFT,
    "HIDDEN_PULSE": wear.HIDDEN_PULSE,
    "LEAST_CREDIT": wear.LEAST_CREDIT,
    "FIRST_CREDIT": wear.FIRST_CREDIT,
    "MOST_CREDIT": wear.MOST_CREDIT,
}
_WEAR_RAMPS = {
    "SURE_OF_PULSE": wear.SURE_OF_PULSE,
    "SURE_OF_FLICKER": wear.SURE_OF_FLICKER,
    "SURE_OF_NOISE": wear.SURE_OF_NOISE,
    "NO_FLICKER": wear.NO_FLICKER,
    "TRACKED_BPM": wear.TRACKED_BPM,
    "LOST_BPM": wear.LOST_BPM,
}
_MOTION_RAMPS = {
    "MOVING_G": conditioning.MOVING_G,
    "BEYOND_GRAVITY": conditioning.BEYOND_GRAVITY,
    "DIAGONAL": conditioning.DIAGONAL,
    "WITHIN_OFFSET": conditioning.WITHIN_OFFSET,
    "PEAKINESS": conditioning.PEAKINESS,
    "EXPLAINED": conditioning.EXPLAINED,
    "COVARIANCE": conditioning.COVARIANCE,
}
_EXACT = torch.device("cpu"), torch.float64


def find_constants(tracker: Tracker, layout: GraphInputs) -> dict[str, float]:
    """Every size and named number, under its name in the C."""
    network, hop = tracker.network, layout.samples
    assert isinstance(network, TrackerNetwork) and network.blur_bpm is not None
    window = HOPS_PER_WINDOW * hop
    glitch_steps = glitches.glitch_limits(hop, tracker.fs, *_EXACT).tolist()
    perceptrons = [each for each in network.modules() if isinstance(each, nn.Sequential)]
    widths = [_ends(each)[0].out_features for each in perceptrons]
    return _SHARED_CONSTANTS | {
        "LEVEL_NOISE": float(network.shape.level_noise),
        "LEVEL_LAG": network.shape.level_lag,
        "CHANNELS": layout.channels,
        "AXES": layout.rows.get("acc", 0),
        "HOP": hop,
        "WINDOW": window,
        "WARM_UP_STEPS": WARM_UP_STEPS,
        "ACC_HOP": layout.samples_of("acc"),
        "ACC_TAPS": layout.acc_taps()[0].shape[1] if layout.acc_ratio else 0,
        "FLAT_STEPS": max(int(signals.FLAT_S * tracker.fs) - 1, 1),
        "GLITCH_STEPS": glitch_steps[hop // 2],
        "EDGE_GLITCH_STEPS": glitch_steps[0],
        "TERMS": bands.cosine_terms(window, LENGTH, WINDOW_S, conditioning.BAND_HZ[1]),
        "FIRST_RATE_BIN": int(rate_features.in_range(torch.arange(rate_features.BINS))[0]),
        "BANDS": len(planes.BAND_EDGES_BPM) + 1,
        "THRESHOLD_COUNT": len(front_end.THRESHOLDS),
        "LEVELS": front_end.LEVELS_KEPT + 1,
        "PLANES": network.front_end.planes,
        "CONTEXT": network.front_end.context,
        "WIDTH": network.shape.width,
        "MODULATED": int(network.shape.modulated),
        "PERCEPTRON_WIDTH": max(*widths, len(tracker.wear.hidden_bias)),
        "BLOCK_COUNT": len(network.shape.layers),
        "HISTORY": network.history_windows,
        "MARGIN": max([2, *(dilation for _, dilation in network.shape.layers)]),
        "FINE_RATES": 2 * RATES,
        "MARGIN_BPM": float(network.margin_bpm),
        "BLUR_BPM": float(network.blur_bpm),
        "USABLE_WIDTH_BPM": float(tracker.settings.usable_width_bpm),
    }


def define(tracker: Tracker, layout: GraphInputs) -> Definitions:
    constants, definitions = find_constants(tracker, layout), Definitions()
    assert isinstance(tracker.network, TrackerNetwork)
    definitions.constants(**constants)
    tables = _band_tables(int(constants["WINDOW"]), int(constants["TERMS"]))
    tables |= _spectrum_tables() | _markov_tables(tracker.network)
    tables["THRESHOLDS"] = torch.tensor(front_end.THRESHOLDS)
    tables["EFFORT_WINDOWS"] = torch.tensor(front_end.EFFORT_WINDOWS)
    ramps = _WEAR_RAMPS | (_MOTION_RAMPS if "acc" in layout.rows else {})
    tables |= {name: torch.tensor(ends) for name, ends in ramps.items()}
    if layout.acc_ratio:
        tables["ACC_INDEX"], tables["ACC_WEIGHT"] = layout.acc_taps()
    for name, values in tables.items():
        definitions.table(name, values)
    _define_layers(definitions, tracker.network, layout.channels)
    definitions.layer("WEAR_FIRST", tracker.wear.hidden_weight, tracker.wear.hidden_bias)
    definitions.layer("WEAR_LAST", tracker.wear.output_weight, tracker.wear.output_bias)
    return definitions


def _band_tables(window: int, terms: int) -> dict[str, Tensor]:
    synthesis = bands.synthesis_matrix(LENGTH, terms, WINDOW_S, *conditioning.BAND_HZ, *_EXACT)
    gain = synthesis[:, 0] / bands.cosine_basis(LENGTH, terms, *_EXACT)[0]
    tables = {"TERM_GAIN": gain * (2 / window)}
    for name, samples in (("WINDOW_COSINE", window), ("LENGTH_COSINE", LENGTH)):
        tables[name] = torch.linspace(0, math.pi, 2 * samples + 1, dtype=torch.float64).cos()
    return tables


def _spectrum_tables() -> dict[str, Tensor]:
    bpm, rate = rate_features.frequency_axes(*_EXACT)
    bin_angle = 2 * math.pi * bpm / (60 * conditioned.FS)
    comb, smoother = planes.comb_matrix(*_EXACT), planes.smoothing_matrix(*_EXACT)
    first_bin = (comb != 0).long().argmax(0)
    first, turn = (
        2 * math.pi * each / rate for each in (bpm[first_bin, 0], rate_features.STEP_BPM)
    )
    band_bins = (planes.band_matrix(*_EXACT) > 0).sum(1)
    return {
        "TAPER": spectra.taper_weights(LENGTH, rate_features.TAPER, *_EXACT),
        "HALF_TAPER": spectra.taper_weights(LENGTH // 2, rate_features.TAPER, *_EXACT),
        "BIN_COSINE": bin_angle.cos(),
        "BIN_SINE": bin_angle.sin(),
        "BAND_FIRST_BIN": nn.functional.pad(band_bins.cumsum(0), (1, 0)),
        "COMB_FIRST_BIN": first_bin,
        "COMB_FIRST_COSINE": planes.COMB_GAIN * first.cos(),
        "COMB_FIRST_SINE": planes.COMB_GAIN * first.sin(),
        "COMB_TURN_COSINE": turn.cos(),
        "COMB_TURN_SINE": turn.sin(),
        "SMOOTHER": _by_offset(smoother[:, 0] / smoother[0, 0]),
        "SMOOTHER_SCALE": smoother.diagonal(),
    }


def _markov_tables(network: TrackerNetwork) -> dict[str, Tensor]:
    weights = network.log_steps.double().exp()
    transition = random_walk(weights, RATES, network_module.JUMP_PROBABILITY)
    moving = transition[0] * (torch.arange(RATES) > 0)
    return {
        "TRANSITION": _by_offset(moving),
        "STAYING": transition.diagonal(),
        "QUANTILES": network.levels,
    }


def _by_offset(by_distance: Tensor) -> Tensor:
    return torch.cat([by_distance[1:].flip(0), by_distance])


def _define_layers(definitions: Definitions, network: TrackerNetwork, channels: int) -> None:
    for name in ("stem", "likelihood", "belief_convolution", "head"):
        layer = getattr(network, name)
        weight = layer.weight[:, :, 0] if isinstance(layer, nn.Conv2d) else layer.weight
        definitions.layer(name.upper(), weight, layer.bias)
    perceptrons = {
        "CONTEXT": network.global_context,
        "LATE_CONTEXT": network.late_context,
        "GATE": network.gate,
        "RANGE": network.range_head,
        "JUDGE": network.front_end.channel_judge if channels > 1 else None,
    }
    for name, layers in perceptrons.items():
        for index, place in enumerate(("FIRST", "LAST")):
            if layers is None:
                definitions.absent_layer(f"{name}_{place}")
            else:
                linear = _ends(layers)[index]
                definitions.layer(f"{name}_{place}", linear.weight, linear.bias)
    blocks = []
    for number, (delay, dilation) in enumerate(network.shape.layers):
        layer, now, past = network.layers[number], f"NOW_{number}", f"PAST_{number}"
        assert isinstance(layer, nn.Conv2d) and layer.bias is not None
        # A layer's taps in time are the past, the present and the future, which is left out.
        definitions.layer(now, layer.weight[:, :, int(delay > 0)], layer.bias, dilation)
        if delay:
            definitions.layer(past, layer.weight[:, :, 0], torch.zeros_like(layer.bias), dilation)
        blocks.append(f"  {{&{now}, {f'&{past}' if delay else 'NULL'}, {delay}}},")
    definitions.lines += ["static const Block BLOCKS[] = {", *blocks, "};"]


def _ends(perceptron: nn.Sequential) -> list[nn.Linear]:
    return [layer for layer in perceptron if isinstance(layer, nn.Linear)]
