"""One sensor's chest movement and rate as EDF+, with its pauses as annotations."""

import io
import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from wibreath.errors import WibreathError, import_extra
from wibreath.gateway.history.ledger import Selection
from wibreath.gateway.history.reader import History
from wibreath.vitals.spells import Spells, overlap_s, union
from wibreath.vitals.tally import Tally

_RATE_HZ = 10
_GAP_S = 0.5
_LONGEST_DAYS = 7
_EDF_YEARS = range(1985, 2085)
_FASTEST_BPM = 120.0


def edf_bytes(history: History, source: str, tallies: Mapping[int, Tally], dated: bool) -> bytes:
    """The time that `tallies`, one for each person, cover.

    The file is continuous (EDF+C), which more tools open. Where there is no signal it holds zero,
    and an annotation says so: a flat line would otherwise look like a pause.
    """
    edfio = import_extra("edfio", "edf", "EDF+ export")
    pauses = [(person, pause) for person, own in tallies.items() for pause in own.pauses.values()]
    spans = np.array([own.span for own in tallies.values()] + [pause.span for _, pause in pauses])
    start_s, end_s = math.floor(spans.min()), math.ceil(spans.max())
    if end_s - start_s > _LONGEST_DAYS * 86_400:
        raise WibreathError(f"an EDF+ file takes up to {_LONGEST_DAYS} days; choose less time")
    selection = Selection(start_s, end_s + 1, source)
    t, value = history.waveform(selection)
    t, value = t[np.isfinite(value)] - start_s, value[np.isfinite(value)]
    if not len(t):
        raise WibreathError(f"no waveform of {source!r} is stored for that time")

    steps = np.column_stack([t[:-1], t[1:]])
    gaps = _gaps(union(steps[np.diff(t) < _GAP_S]), end_s - start_s)
    grid_s = np.arange((end_s - start_s) * _RATE_HZ) / _RATE_HZ
    chest = np.interp(grid_s, t, value)
    chest[overlap_s(gaps, np.column_stack([grid_s - 0.01, grid_s + 0.01])) > 0.015] = 0
    peak = float(np.abs(chest).max()) or 1.0
    rate_bpm, previous = np.zeros(end_s - start_s), 0
    recorded = overlap_s(tallies[1].spells["recorded"] - start_s, _seconds(len(rate_bpm))) > 0.5
    for row in history.rows("readings", selection):
        second = round(row["unix_time_s"] - start_s)
        rate_bpm[previous:second], previous = min(row["rate_bpm"] or 0, _FASTEST_BPM), second

    notes = [(start, end, "No signal") for start, end in gaps.tolist()]
    for start, end in (tallies[1].spells["motion"] - start_s).tolist():
        notes.append((start, end, "Movement"))
    for person, pause in pauses:
        text = "Apnea" if person == 1 else f"Apnea, sleeper {person}"
        notes.append((pause.span[0] - start_s, pause.span[1] - start_s, text))
    start = datetime.fromtimestamp(start_s)
    dated = dated and start.year in _EDF_YEARS
    sensor = {"transducer_type": "Wi-Fi channel state information"}
    file = io.BytesIO()
    edfio.Edf(
        [
            edfio.EdfSignal(
                chest / peak,
                _RATE_HZ,
                label="Resp chest",
                physical_range=(-1, 1),
                digital_range=(-32767, 32767),  # Symmetric, so that zero stays zero.
                **sensor,
            ),
            edfio.EdfSignal(
                rate_bpm * recorded,
                1,
                label="Resp rate",
                physical_dimension="bpm",
                physical_range=(0, _FASTEST_BPM),
                **sensor,
            ),
        ],
        recording=edfio.Recording(
            startdate=start.date() if dated else None, equipment_code="wibreath"
        ),
        starttime=start.time() if dated else None,
        annotations=[
            edfio.EdfAnnotation(round(a, 2), round(b - a, 2), text) for a, b, text in notes
        ],
    ).write(file)
    return file.getvalue()


def _gaps(spells: Spells, length_s: float) -> Spells:
    gaps = union(np.r_[0, spells.ravel(), length_s].clip(0, length_s))
    return gaps[np.diff(gaps)[:, 0] >= _GAP_S]


def _seconds(count: int) -> Spells:
    return np.arange(count)[:, None] + np.array([0.0, 1.0])
