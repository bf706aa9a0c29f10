"""Train your own heart-rate network on a manifest, score it by person, and export it.

ppgtorch init cohort --task tracker
python own_network.py cohort/manifest.yaml
"""

import sys

import torch
from torch import nn

import ppgtorch


class SpectrumNet(nn.Module):
    """One window of PPG (n, 1, 100) and accelerometer (n, 3, 100) in, a logit for each rate out."""

    def __init__(self, width=16):
        super().__init__()
        hz = torch.linspace(30, 220, 96) / 60
        phase = 2 * torch.pi * torch.arange(100)[:, None] / 12.5 * torch.cat([hz, 2 * hz, hz / 2])
        waves = torch.stack([phase.cos(), phase.sin()], -1).flatten(1) / 50
        self.register_buffer("waves", waves, persistent=False)
        self.layers = nn.Sequential(
            nn.Conv1d(6, width, 3, padding=1), nn.ReLU(), nn.Conv1d(width, 1, 1)
        )

    def forward(self, ppg, acc):
        # The amplitudes of pulse and motion at each rate, at its double and at its half.
        power = (torch.cat([ppg, acc], 1) @ self.waves).square().unflatten(-1, (-1, 2)).sum(-1)
        spectra = torch.stack([power[:, 0], power[:, 1:].mean(1)], 1).sqrt().reshape(-1, 6, 96)
        return 4 * (spectra[:, 0] + self.layers(spectra)[:, 0])


if __name__ == "__main__":
    trained = ppgtorch.train(
        task="tracker",
        network={"class_path": SpectrumNet, "init_args": {"width": 24}},
        data=[{"manifest": sys.argv[1]}],
        folds=2,
        settings={"examples": 400, "batch_size": 8, "learning_rate": 0.02},
        trainer={"max_epochs": 2},
        output="runs/own",
    )
    print(trained.scores.groupby("person").mae_bpm.mean())

    # A model file never loads code by itself, so its class is named again.
    model = ppgtorch.load_model(trained.model, network=SpectrumNet)
    print(ppgtorch.analyze(ppgtorch.simulate().recording, model=model).windows.head())
    print(ppgtorch.export("tracker", "own.onnx", model=model, fs=25))
