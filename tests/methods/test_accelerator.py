"""The routes that a method takes only off the CPU, run with values on a stand-in device."""

import pytest
import torch

from ppgtorch import methods, simulate
from tests.accelerator import accelerator


# The HMM has a route of its own only from 64 windows on.
@pytest.mark.parametrize(
    ("name", "duration_s", "atol"),
    [("tracker", 140, 0.05), ("carma", 20, 0.05), ("imar", 20, 0.05), ("tscm", 20, 0.05)],
)
def test_an_accelerators_routes_give_the_cpus_rates(name, duration_s, atol):
    recording = simulate(duration_s, 25, seed=2, motion=["none", "walking"]).recording
    ppg, acc = (torch.tensor(x[None]).float() for x in (recording.ppg, recording.acc))
    with torch.no_grad():
        expected = methods.build(name, fs=25)(ppg, acc).hr_bpm
        module = methods.build(name, fs=25)
        with accelerator() as device:
            found = module.to(device)(ppg.to(device), acc.to(device)).hr_bpm.cpu()
    torch.testing.assert_close(found, expected, atol=atol, rtol=0)
