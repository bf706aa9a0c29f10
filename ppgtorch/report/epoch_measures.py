"""How pages and figures name and round what is measured by epoch."""

from typing import NamedTuple


class Measure(NamedTuple):
    heading: str
    style: str


MEASURES = {
    "hr_bpm": Measure("Heart rate, bpm", ".1f"),
    "usable_share": Measure("Usable", ".0%"),
    "rmssd_ms": Measure("RMSSD, ms", ".1f"),
    "sdnn_ms": Measure("SDNN, ms", ".1f"),
    "pnn50_pct": Measure("pNN50, %", ".1f"),
    "lf_ms2": Measure("LF, ms²", ",.0f"),
    "hf_ms2": Measure("HF, ms²", ",.0f"),
    "hrv_share": Measure("HRV rests on", ".0%"),
    "breaths_per_min": Measure("Breaths a minute", ".1f"),
    "irregular": Measure("Irregular", ".2f"),
    "spo2_pct": Measure("SpO2, %", ".1f"),
}
COMPARED = ("hr_bpm", "rmssd_ms", "breaths_per_min", "spo2_pct")
"""The measures that a cohort's figure shows."""
