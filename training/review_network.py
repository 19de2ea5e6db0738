"""Fits the review's model, and writes it as ONNX."""

import json
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.optim.lr_scheduler import LambdaLR

from wibreath.kernels import tuning
from wibreath.kernels.tuning import WAVE_RATE_HZ
from wibreath.review.model import FEATURES, Thresholds
from wibreath.review.stretch import STRETCH_S, Hindsight
from wibreath.state.model_file import name_notes
from windows import Window

# Each filter's length in seconds, and the rates in bpm to which filters of that length are tuned.
FILTERS = {15: range(2, 44, 3), 7: range(10, 71, 8), 3: (20, 50, 85, 120), 1.4: (15, 60)}
OWN_WIDTH, WIDTH = 24, 32
BATCH, WEIGHT_DECAY = 48, 0.02
SHORTEST_CUT_S = 96
# Noise on the log energies keeps the model from leaning on what only these rigs and sleepers do.
USUAL_BAND_NOISE, BAND_NOISE = 0.2, 0.25
LOSS_WEIGHTS = Hindsight(
    in_bed=1, moving=0.5, restless=0.5, dip=2, pause=0.7, stopped=0.7, visible=0.7
)


@cache
def filter_bank() -> Tensor:
    """[cosines and sines, taps], for slopes. White noise comes out with an energy of 1."""
    t = (np.arange(max(FILTERS) * WAVE_RATE_HZ) + 0.5) / WAVE_RATE_HZ - max(FILTERS) / 2
    waves = np.array(
        [
            np.cos(np.pi * np.clip(t / length_s, -0.5, 0.5)) ** 1.5
            * np.exp(2j * np.pi * bpm / 60 * t)
            for length_s, rates_bpm in FILTERS.items()
            for bpm in rates_bpm
        ]
    )
    waves /= np.linalg.norm(np.diff(waves), axis=1, keepdims=True) / np.sqrt(2)
    return torch.tensor(np.vstack([waves.real, waves.imag]), dtype=torch.float32)


class Layer(nn.Linear):
    """As `kernels.reference.auto.review_network` applies it. Time is the last axis but one."""

    def __init__(self, inputs: int, outputs: int, step_s: int = 0) -> None:
        super().__init__((4 if step_s else 2) * inputs, outputs)
        self.inputs, self.step_s = inputs, step_s

    def forward(self, x: Tensor) -> Tensor:
        near, usual = self.weight[:, : -self.inputs], self.weight[:, -self.inputs :]
        offset = functional.linear(x.mean(-2, keepdim=True), usual, self.bias)
        if step := self.step_s:
            padded = functional.pad(x, (0, 0, step, step))
            x = torch.cat([padded[..., : -2 * step, :], x, padded[..., 2 * step :, :]], -1)
        return functional.linear(x, near) + offset


class ReviewNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("filters", filter_bank())
        self.layers = nn.ModuleList(
            [
                Layer(len(self.filters) + len(tuning.WAVE_FEATURES), OWN_WIDTH),
                Layer(OWN_WIDTH, OWN_WIDTH, tuning.WAVE_STEP_S),
                Layer(2 * OWN_WIDTH + len(tuning.SECOND_FEATURES), WIDTH),
                *(Layer(WIDTH, WIDTH, step_s) for step_s in tuning.REVIEW_STEPS_S),
                Layer(WIDTH, len(Hindsight._fields)),
            ]
        )

    def forward(self, slopes: Tensor, of_waves: Tensor, of_seconds: Tensor) -> Tensor:
        return torch.sigmoid(self.log_odds(slopes, of_waves, of_seconds))

    def log_odds(self, slopes: Tensor, of_waves: Tensor, of_seconds: Tensor) -> Tensor:
        """From a batch of what `find_waves` gives, [batch, seconds, answers]."""
        first, second, joining, *along_time, last = self.layers
        own = second(first(self._bands(slopes, of_waves)).relu()).relu()
        sums = joining(torch.cat([own[:, 0], own.amax(1), of_seconds], -1))
        for layer in along_time:
            sums = sums + layer(sums.relu())
        return last(sums.relu())

    def _bands(self, slopes: Tensor, of_waves: Tensor) -> Tensor:
        bands, taps = filter_bank().shape
        margin = (taps - WAVE_RATE_HZ) // 2
        parts = functional.conv1d(
            slopes.flatten(0, 1)[:, None], self.filters[:, None], None, WAVE_RATE_HZ, margin
        ).square()
        energies = (parts[:, : bands // 2] + parts[:, bands // 2 :] + 1).transpose(1, 2)
        energies = energies.clamp(max=tuning.MOST_BAND_ENERGY).log()
        energies = energies.reshape(slopes.shape[0], tuning.REVIEW_WAVES, -1, bands // 2)
        usual = energies.mean(2, keepdim=True)
        changes = energies - usual
        if self.training:
            usual = usual + USUAL_BAND_NOISE * torch.randn_like(usual)
            changes = changes + BAND_NOISE * torch.randn_like(changes[:1])
        steady = torch.cat([tuning.USUAL_BAND_SAY * usual, of_waves[:, :, None]], -1)
        return torch.cat([changes, steady.expand(-1, -1, energies.shape[2], -1)], -1)


def fit(windows: Sequence[Window], steps: int) -> ReviewNetwork:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    network, rng = ReviewNetwork(), np.random.default_rng(0)
    # Muon evens out each step across a matrix's directions, and needs a fraction of Adam's steps.
    *hidden, last = network.layers
    others = [*last.parameters(), *(layer.bias for layer in hidden)]
    optimisers = (Muon([layer.weight for layer in hidden]), torch.optim.Adam(others, 4e-3))
    schedules = [
        LambdaLR(each, lambda step: min((step + 1) / 50, 1, 1.5 * (1 - step / steps)))
        for each in optimisers
    ]
    for *inputs, labels in islice(_batches(windows, rng), steps):
        weights = labels.isfinite() * torch.tensor(LOSS_WEIGHTS)
        # The live look reads the last seconds, which have nothing after them.
        weights[:, -12:] *= 2
        weights[:, -2:] *= 3
        odds = network.log_odds(*inputs)
        network.zero_grad()
        functional.binary_cross_entropy_with_logits(odds, labels.nan_to_num(), weights).backward()
        for each in (*optimisers, *schedules):
            each.step()
    return network.eval()


def save(network: ReviewNetwork, thresholds: Thresholds, target: Path) -> None:
    widths = len(tuning.WAVE_FEATURES), len(tuning.SECOND_FEATURES)
    example = {
        "slopes": torch.zeros(1, tuning.REVIEW_WAVES, WAVE_RATE_HZ * STRETCH_S),
        "of_waves": torch.zeros(1, tuning.REVIEW_WAVES, widths[0]),
        "of_seconds": torch.zeros(1, STRETCH_S, widths[1]),
    }
    lengths = {"slopes": {2: "samples"}, "of_seconds": {1: "seconds"}, "chances": {1: "seconds"}}
    # Folded constants would lose the names by which the kernel finds its weights.
    warnings.filterwarnings("ignore", "Constant folding")
    torch.onnx.export(
        network,
        tuple(example.values()),
        target,
        input_names=list(example),
        output_names=["chances"],
        dynamic_axes=lengths,
        opset_version=13,
        do_constant_folding=False,
        dynamo=False,
    )
    model = onnx.load(target)
    for node in model.graph.node:
        node.name = ""
    notes = name_notes(FEATURES, Hindsight._fields)
    onnx.helper.set_model_props(model, notes | {"thresholds": json.dumps(thresholds._asdict())})
    onnx.save(model, target)


def _batches(windows: Sequence[Window], rng: np.random.Generator) -> Iterator[list[Tensor]]:
    """Windows of one length. Long ones are often cut, since each new end teaches the live look."""
    lengths = np.array([len(window.labels) for window in windows])
    alike = {length: np.flatnonzero(lengths == length) for length in set(lengths)}
    while True:
        stop = int(rng.choice(lengths))
        chosen = [windows[n] for n in rng.choice(alike[stop], BATCH)]
        if stop > SHORTEST_CUT_S and rng.random() < 0.6:
            stop = int(rng.integers(SHORTEST_CUT_S, stop))
        parts = (
            (w.slopes[:, : WAVE_RATE_HZ * stop], w.of_waves, w.of_seconds[:stop], w.labels[:stop])
            for w in chosen
        )
        yield [torch.from_numpy(np.array(each)).float() for each in zip(*parts, strict=True)]


class Muon(torch.optim.Optimizer):
    """Torch's own works in bfloat16, which most processors can only imitate, and slowly."""

    def __init__(self, weights: list[Tensor]) -> None:
        super().__init__(weights, {"lr": 0.012})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weights in group["params"]:
            momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
            change = weights.grad.lerp(momentum.lerp_(weights.grad, 0.05), 0.95)
            change /= change.norm() + 1e-12
            # Newton and Schulz's iteration, with Jordan's coefficients, brings all its singular
            # values near 1.
            for _ in range(5):
                gram = change @ change.T
                change = 3.4445 * change + (2.0315 * gram @ gram - 4.775 * gram) @ change
            weights.mul_(1 - WEIGHT_DECAY * group["lr"]).sub_(change, alpha=group["lr"])
