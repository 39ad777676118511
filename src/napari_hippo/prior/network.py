"""The network prior: a probability of each structure for the scan at hand."""

import os
import threading
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_hippo import models
from napari_hippo.anatomy import Structure
from napari_hippo.errors import HippoError
from napari_hippo.prior.frame import SHAPE, Frame
from napari_hippo.scan.filters import largest_part
from napari_hippo.scan.volume import Volume, centroid

NETWORK_FILE = models.FOLDER / "network.onnx"
FORMAT = 1
#: The hippocampus is predicted twice, as each kind of training label draws it.
OUTPUTS = ("traced", "rough", "amygdala", "horn")
#: The say that the rough protocol has in a whole head, the only setting in which it was learned.
ROUGH_SHARE = 0.3

_loading = threading.Lock()


@dataclass(frozen=True, eq=False)
class Prediction:
    frame: Frame
    #: Log-odds in the frame.
    logits: dict[Structure, np.ndarray]
    seen: np.ndarray

    @property
    def probability(self) -> np.ndarray:
        return sigmoid(self.logits["hippocampus"]) * self.seen

    @property
    def certainty(self) -> float:
        """The Dice that the network expects of its own mask; 0 if it sees no hippocampus."""
        probability = self.probability
        mask = probability > 0.5
        return float(2 * probability[mask].sum() / max(probability.sum() + mask.sum(), 1e-6))


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(logits, -30, 30)))


def network_input(image: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Two channels: intensities on a scale set by the tissue in view, and the field of view."""
    values = image[::2, ::2, ::2][seen[::2, ::2, ::2]]
    low, middle, high = np.percentile(values, [20, 55, 90]) if values.size else (0.0, 0.0, 0.0)
    scaled = np.clip((image - middle) * (2 / (high - low)), -5, 3) if high > low else np.zeros_like(image)
    return np.stack([scaled * seen, seen]).astype(np.float32)


@cache
def _open(path: Path, _modified: int) -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # One thread for each side keeps results identical on any number of cores.
    options.intra_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    try:
        session = onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise HippoError(f"{path.name} is damaged, or is not an ONNX network.") from error
    stored = session.get_modelmeta().custom_metadata_map.get("format", "")
    if stored.isdecimal() and int(stored) > FORMAT:
        raise HippoError(f"{path.name} was made by a newer version of napari-hippo. Please update.")
    if stored != str(FORMAT) or tuple(session.get_inputs()[0].shape) != (1, 2, *SHAPE):
        raise HippoError(f"{path.name} was not made by 'napari-hippo train network'.")
    return session


def load_network(path: Path | None = None) -> Any:
    path = path or NETWORK_FILE
    if not path.is_file():
        raise HippoError(f"The network {path} does not exist.")
    with _loading:
        return _open(path, path.stat().st_mtime_ns)


def _look(session: Any, volume: Volume, frame: Frame, in_head: bool) -> Prediction:
    image, seen = frame.sample(volume)
    traced, rough, amygdala, horn = session.run(None, {"image": network_input(image, seen)[None]})[0][0]
    if in_head and session.get_modelmeta().custom_metadata_map.get("has_rough") == "1":
        traced += ROUGH_SHARE * (rough - traced)
    return Prediction(frame, {"hippocampus": traced, "amygdala": amygdala, "horn": horn}, seen)


def _search(session: Any, volume: Volume, frame: Frame) -> Prediction:
    """In a loose crop the hippocampus may be anywhere. Take the most convincing of several places."""
    spare = np.clip((volume.extent_mm - SHAPE) / 2, 0, 30)
    offsets = product(*[np.linspace(-mm, mm, 1 + int(np.ceil(mm / 11))) if mm > 6 else [0.0] for mm in spare])
    frames = [frame.moved_to(frame.centre_mm + frame.axes @ offset).snapped_to(volume) for offset in offsets]
    looks = (_look(session, volume, place, False) for place in frames)
    return max(looks, key=lambda look: look.certainty * min(float(look.probability.sum()), 2500))


def predict(
    volume: Volume, frame: Frame, in_head: bool, *, search: bool = False, model: Path | None = None
) -> Prediction:
    """Predict in `frame`, moving it onto the hippocampus until that lies in its middle."""
    session = load_network(model)
    prediction = _search(session, volume, frame) if search else _look(session, volume, frame, in_head)
    for attempt in range(3):
        probability = prediction.probability
        mask = largest_part(probability > 0.5)
        if not mask.any():
            break
        centre = prediction.frame.place(mask).to_world(centroid(probability * mask))
        if attempt and np.linalg.norm(centre - prediction.frame.centre_mm) < 2.5:
            break
        frame = prediction.frame.moved_to(centre)
        prediction = _look(session, volume, frame if in_head else frame.snapped_to(volume), in_head)
    return prediction
