"""Turns the features of one second into chances: by the shipped model, a user's, or rules."""

import os
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from wibreath.arrays import Real
from wibreath.errors import WibreathError, argument_errors, file_errors
from wibreath.kernels.auto import network
from wibreath.kernels.dispatch import backend
from wibreath.kernels.tuning import CHEST_FEATURES, LINE_FEATURES, MIMIC_FEATURES
from wibreath.state.evidence import Chances
from wibreath.state.model_file import read_model
from wibreath.state.rules import rules

RULES = "rules"
SHIPPED_MODEL = Path(__file__).with_name("state_model.onnx")
FEATURES = (*LINE_FEATURES, *CHEST_FEATURES, *MIMIC_FEATURES)
# A model that records no names takes the first features: so many for three answers, or for all.
OWN_MODEL_INPUTS, _UNNAMED_INPUTS = 40, 72

Model = Callable[[Real], Chances]


def load_model(model: str | os.PathLike[str] | None) -> Model:
    """The user's ONNX model, the rules, or by default the shipped model."""
    if model is None:
        return _shipped(backend())
    if isinstance(model, str) and model == RULES:
        return _by_rules
    with argument_errors("model must be a path"), file_errors():
        return _load(Path(model), Path(model).stat().st_mtime_ns)


@cache
def _shipped(_for_backend: str) -> Model:
    """A kernel runs it in a fraction of onnxruntime's time, and also where that has no wheel."""
    file = read_model(SHIPPED_MODEL, FEATURES, Chances._fields)
    run = network(file.weights["least"], file.weights["most"], file.layers).run
    return lambda features: Chances(*run(features))


def _by_rules(features: Real) -> Chances:
    return rules(dict(zip(FEATURES, features.tolist(), strict=True)))


@lru_cache(maxsize=4)
def _load(path: Path, _modified_ns: int) -> Model:
    """Monitors share one session, which is thread-safe."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    try:
        import onnxruntime
    except ImportError as error:
        raise WibreathError(f"{path}: a model of your own needs onnxruntime") from error

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    content = path.read_bytes()
    try:
        session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise WibreathError(f"{path}: not an ONNX model that onnxruntime can load") from error

    inputs = session.get_inputs()
    names = session.get_modelmeta().custom_metadata_map.get("features", "").split()
    if unknown := set(names) - set(FEATURES):
        raise WibreathError(f"{path}: it needs features that are unknown here: {sorted(unknown)}")
    whole = bool(names) or (bool(inputs) and inputs[0].shape[-1:] == [_UNNAMED_INPUTS])
    width, answers = (_UNNAMED_INPUTS, len(Chances._fields)) if whole else (OWN_MODEL_INPUTS, 3)
    places = np.array([FEATURES.index(name) for name in names] or range(width))
    name, wanted = inputs[0].name if inputs else "", [item.name for item in session.get_outputs()]
    contract = (
        f"{path}: a state model takes one float32 input [batch, {OWN_MODEL_INPUTS}] and gives the "
        "probabilities [batch, 3] of breathing, motion and absent"
    )

    def run(features: Real) -> list[float]:
        try:
            outputs = session.run(wanted, {name: features[None, places]})
        except Exception as error:
            found = ", ".join(f"{item.type} {item.shape}" for item in inputs)
            raise WibreathError(f"{contract}; this one takes {found or 'nothing'}") from error
        for output in outputs:
            if getattr(output, "shape", None) == (1, answers):
                return output.tolist()[0]
        shapes = ", ".join(str(list(np.shape(output))) for output in outputs)
        raise WibreathError(f"{contract}; this one gives {shapes}")

    def by_own_model(features: Real) -> Chances:
        """It sees only the line, so the rules judge the breaths. They find no one by themselves."""
        chances = run(features)
        if not (min(chances) >= 0 and abs(sum(chances) - 1) < 0.01):
            raise WibreathError(f"{contract}; this one gave {chances}")
        line, motion, _ = chances
        return _by_rules(features)._replace(sleeper=line, line=line, motion=motion)

    model = (lambda features: Chances(*run(features))) if whole else by_own_model
    model(np.zeros(len(FEATURES), dtype=np.float32))
    return model
