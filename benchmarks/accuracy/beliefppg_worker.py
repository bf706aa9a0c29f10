"""Runs BeliefPPG on an archive of recordings. `belief.py` starts it in BeliefPPG's environment.

python beliefppg_worker.py recordings.npz rates.npz
"""

import sys
from functools import cache
from typing import Any

import numpy as np
from beliefppg.inference import inference

DECODINGS = ("sumproduct", "viterbi")

if __name__ == "__main__":
    recordings, load = np.load(sys.argv[1]), inference.load_inference_model
    rates: dict[str, Any] = {}
    for decoding in DECODINGS:
        # It would otherwise build its network again for each recording.
        inference.load_inference_model = cache(load)
        for number, fs in enumerate(recordings["fs"].tolist()):
            ppg, acc = recordings[f"ppg{number}"], recordings.get(f"acc{number}")
            found = inference.infer_hr_uncertainty(ppg, fs, acc, fs, decoding=decoding)[0]
            rates[f"{decoding}{number}"] = np.ravel(found)
    np.savez(sys.argv[2], **rates)
