"""Fits the state model, and writes it as ONNX."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from scipy.linalg import block_diag
from torch import nn

from examples import Examples
from wibreath.state.evidence import Chances
from wibreath.state.model import FEATURES
from wibreath.state.model_file import name_notes

MEMBERS = 3
HIDDEN = (64, 32)
EPOCHS = 16
BATCH = 512
REAL_WEIGHT = 3
# Few rows look still, and each matters more than one second's rate.
PAUSE_WEIGHT = 3
# Noise on the inputs keeps the model from leaning on one rig's exact levels.
INPUT_NOISE = 0.18


def fit(examples: Sequence[Examples], target: Path) -> None:
    """A few small networks vote; together they are one wider network."""
    features, labels, weights = table(examples)
    centre, spread = features.mean(axis=0), features.std(axis=0)
    standard = (features - centre) / spread
    members = [_train(seed, standard, labels, weights) for seed in range(MEMBERS)]
    first, middle, last = ([*zip(*layer, strict=True)] for layer in zip(*members, strict=True))
    scaled = np.hstack(first[0]) / spread[:, None]
    layers = [
        (scaled, np.hstack(first[1]) - centre @ scaled),
        (block_diag(*middle[0]), np.hstack(middle[1])),
        (np.vstack(last[0]) / MEMBERS, np.mean(last[1], axis=0)),
    ]
    onnx.save(_graph(np.quantile(features, [0.001, 0.999], axis=0), layers), target)


def table(examples: Sequence[Examples]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, labels, and the weight of each label, which is 0 where it is unsure."""
    features = np.concatenate([example.features for example in examples])
    labels = np.concatenate([example.labels for example in examples])
    by_row = np.repeat(
        [REAL_WEIGHT if example.origin else 1 for example in examples],
        [len(example.labels) for example in examples],
    )
    weights = (np.isfinite(labels) * by_row[:, None]).astype(np.float32)
    weights[:, Chances._fields.index("pause")] *= PAUSE_WEIGHT
    return features, np.nan_to_num(labels), weights


def _train(seed: int, *columns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each layer's weights and bias."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    features, labels, weights = map(torch.from_numpy, columns)
    layers = [nn.Linear(len(FEATURES), HIDDEN[0]), nn.Linear(*HIDDEN)]
    layers.append(nn.Linear(HIDDEN[1], labels.shape[1]))
    network = nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])
    batches = len(labels) // BATCH
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, EPOCHS * batches)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(labels))[: batches * BATCH].view(batches, BATCH):
            scores = network(features[rows] + INPUT_NOISE * torch.randn(BATCH, len(FEATURES)))
            loss = nn.functional.binary_cross_entropy_with_logits(
                scores, labels[rows], weights[rows]
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
    return [(layer.weight.detach().numpy().T, layer.bias.detach().numpy()) for layer in layers]


def _graph(limits: np.ndarray, layers: Sequence[tuple[np.ndarray, np.ndarray]]) -> onnx.ModelProto:
    constants = {"least": limits[0], "most": limits[1]}
    nodes = [
        # Outside what it was trained on, a network extrapolates with great confidence.
        helper.make_node("Max", ["features", "least"], ["floored"]),
        helper.make_node("Min", ["floored", "most"], ["layer0"]),
    ]
    for n, (weights, bias) in enumerate(layers):
        constants |= {f"layers.{n}.weight": weights, f"layers.{n}.bias": bias}
        bend, output = ("Sigmoid", "chances") if n == len(layers) - 1 else ("Relu", f"layer{n + 1}")
        inputs = [f"layer{n}", f"layers.{n}.weight", f"layers.{n}.bias"]
        nodes.append(helper.make_node("Gemm", inputs, [f"sums{n}"]))
        nodes.append(helper.make_node(bend, [f"sums{n}"], [output]))
    graph = helper.make_graph(
        nodes,
        "wibreath state model",
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, ["batch", len(FEATURES)])],
        [
            helper.make_tensor_value_info(
                "chances", TensorProto.FLOAT, ["batch", len(Chances._fields)]
            )
        ],
        [numpy_helper.from_array(v.astype(np.float32), name) for name, v in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, name_notes(FEATURES, Chances._fields))
    return model
