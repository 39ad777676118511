"""The network prior: a probability of each structure for the scan at hand."""

import os
import threading
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_hippo import models
from napari_hippo.anatomy import Structure
from napari_hippo.errors import HippoError
from napari_hippo.prior.frame import CENTRE, SHAPE, Frame
from napari_hippo.scan.filters import largest_part
from napari_hippo.scan.volume import Volume, bounding_box, centroid

NETWORK_FILE = models.FOLDER / "network.onnx"
FORMAT = 1
#: The hippocampus is predicted twice, as each kind of training label draws it.
OUTPUTS = ("traced", "rough", "amygdala", "horn")
#: The say that the rough protocol has in a whole head, the only setting in which it was learned.
ROUGH_SHARE = 0.3

#: Training moves the hippocampus about this far from the middle of its frame.
_WELL_PLACED_MM = 5
_FURTHER_SHIFTS = ((1, -2, 0), (-2, 1, 2), (0, 2, -1), (2, -1, -2))
#: White minus grey, over grey minus black, in the flatter of the training sets.
_LEAST_CONTRAST = 0.32

#: A grey level, and the gain for intensities above it.
Lift = tuple[float, float]
_loading = threading.Lock()


@dataclass(frozen=True, eq=False)
class Prediction:
    frame: Frame
    #: Log-odds in the frame.
    logits: dict[Structure, np.ndarray]
    seen: np.ndarray
    image: np.ndarray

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


def _look(session: Any, volume: Volume, frame: Frame, in_head: bool, lift: Lift = (0.0, 1.0)) -> Prediction:
    image, seen = frame.sample(volume)
    grey, gain = lift
    lifted = image + (gain - 1) * np.maximum(image - grey, 0)
    traced, rough, amygdala, horn = session.run(None, {"image": network_input(lifted, seen)[None]})[0][0]
    if in_head and session.get_modelmeta().custom_metadata_map.get("has_rough") == "1":
        traced += ROUGH_SHARE * (rough - traced)
    return Prediction(frame, {"hippocampus": traced, "amygdala": amygdala, "horn": horn}, seen, image)


def _lift(look: Prediction, mask: np.ndarray) -> Lift:
    """Below the contrast of its training scans the network draws too small. Stretch a flatter scan up to it."""
    grey = float(np.median(look.image[mask]))
    black, white = np.percentile(look.image[look.seen], 1), np.percentile(look.image[bounding_box(mask)], 90)
    return grey, float(np.clip(_LEAST_CONTRAST * (grey - black) / max(white - grey, 1e-30), 1, 3))


def _shifted(frame: Frame, voxels: np.ndarray) -> Frame:
    return frame.moved_to(frame.centre_mm + frame.axes @ voxels)


def _averaged(looks: list[Prediction]) -> Prediction:
    """In the last look's frame. The others lie whole voxels away from it."""
    last = looks[-1]
    totals, count = np.zeros((len(last.logits), *SHAPE), np.float32), np.zeros(SHAPE, np.float32)
    for look in looks:
        offset = np.rint(last.frame.axes.T @ (look.frame.centre_mm - last.frame.centre_mm)).astype(int)
        here, there = (
            tuple(slice(max(d, 0), n + min(d, 0)) for d, n in zip(sign * offset, SHAPE, strict=True))
            for sign in (1, -1)
        )
        count[here] += 1
        for total, values in zip(totals, look.logits.values(), strict=True):
            total[here] += values[there]
    return replace(last, logits=dict(zip(last.logits, totals / count, strict=True)))


def _search(session: Any, volume: Volume, frame: Frame) -> Prediction:
    """In a loose crop the hippocampus may be anywhere. Take the most convincing of several places."""
    spare = np.clip((volume.extent_mm - SHAPE) / 2, 0, 30)
    offsets = product(*[np.linspace(-mm, mm, 1 + int(np.ceil(mm / 11))) if mm > 6 else [0.0] for mm in spare])
    frames = [_shifted(frame, np.array(offset)).snapped_to(volume) for offset in offsets]
    looks = (_look(session, volume, place, False) for place in frames)
    return max(looks, key=lambda look: look.certainty * min(float(look.probability.sum()), 2500))


def predict(
    volume: Volume, frame: Frame, in_head: bool, *, search: bool = False, model: Path | None = None
) -> Prediction:
    """Look in `frame`, move it onto the hippocampus, look again, and average the looks that were well placed."""
    session, lift = load_network(model), (0.0, 1.0)
    looks = [_search(session, volume, frame) if search else _look(session, volume, frame, in_head)]
    for attempt in range(4):
        mask = largest_part(looks[-1].probability > 0.5)
        if not mask.any():
            return looks[-1]
        # An odd shift lays the network's coarser grids differently, so that the looks' errors differ.
        shift = 2 * np.floor((centroid(mask) - CENTRE) / 2) + 1
        sound = np.abs(shift).max() <= _WELL_PLACED_MM
        if attempt == 0 and (needed := _lift(looks[-1], mask))[1] > 1.1:
            lift, sound = needed, False
        centred = _look(session, volume, _shifted(looks[-1].frame, shift), in_head, lift)
        if sound:
            looks.append(centred)
            break
        looks = [centred]
    if not in_head:  # A crop has time to spare.
        frames = (_shifted(looks[-1].frame, np.array(shift)) for shift in _FURTHER_SHIFTS)
        looks = [*(_look(session, volume, moved, in_head, lift) for moved in frames), *looks]
    return _averaged(looks)
