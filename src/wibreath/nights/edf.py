"""One sensor's chest movement and rate as EDF+, with its events as annotations."""

import io
import math
from datetime import datetime

import numpy as np

from wibreath.arrays import Floats, Mask
from wibreath.errors import WibreathError, import_extra
from wibreath.nights.counted import counted
from wibreath.nights.history.reader import History, Records
from wibreath.nights.history.selection import Selection
from wibreath.nights.intervals import Intervals, union

_RATE_HZ = 10
_GAP_S = 0.5
_LONGEST_DAYS = 7
_EDF_YEARS = range(1985, 2085)
_FASTEST_BPM = 120.0


def edf_bytes(history: History, of_a_sensor: Records, dated: bool) -> bytes:
    """The time that the records cover.

    The file is continuous (EDF+C), which more tools open. Where there is no signal it holds zero,
    and an annotation says so: a flat line would otherwise look like a pause.
    """
    edfio = import_extra("edfio", "edf", "EDF+ export")
    source, _ = min(of_a_sensor)
    records = {person: record for (_, person), record in of_a_sensor.items()}
    found = {person: counted(record) for person, record in records.items()}
    spans = [record.span for record in records.values()]
    spans += [event.span for own in found.values() for event in own.disturbances]
    start_s, end_s = math.floor(np.min(spans)), math.ceil(np.max(spans))
    if end_s - start_s > _LONGEST_DAYS * 86_400:
        raise WibreathError(f"an EDF+ file takes up to {_LONGEST_DAYS} days; choose less time")
    selection = Selection(start_s, end_s + 1, source)
    chest, no_signal = _chest(
        history, selection, np.arange((end_s - start_s) * _RATE_HZ) / _RATE_HZ
    )
    rate_bpm = _rate_bpm(history, selection, records[1].intervals["recorded"], end_s - start_s)
    notes = {
        "No signal": no_signal,
        "Movement": found[1].motion - start_s,
        "Restless waking": records[1].reviewed("restless") - start_s,
        "Pauses not visible": _gaps(found[1].visible - start_s, end_s - start_s),
    }
    for person, own in found.items():
        whose = "" if person == 1 else f", sleeper {person}"
        for text, events in ("Apnea", own.pauses), ("Shallow breathing", own.shallow_spells):
            notes[text + whose] = np.array([event.span for event in events]) - start_s

    start = datetime.fromtimestamp(start_s)
    dated = dated and start.year in _EDF_YEARS
    sensor = {"transducer_type": "Wi-Fi channel state information"}
    file = io.BytesIO()
    edfio.Edf(
        [
            edfio.EdfSignal(
                chest,
                _RATE_HZ,
                label="Resp chest",
                physical_range=(-1, 1),
                digital_range=(-32767, 32767),  # Symmetric, so that zero stays zero.
                **sensor,
            ),
            edfio.EdfSignal(
                rate_bpm,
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
            edfio.EdfAnnotation(round(first_s, 2), round(last_s - first_s, 2), text)
            for text, intervals in notes.items()
            for first_s, last_s in intervals.tolist()
        ],
    ).write(file)
    return file.getvalue()


def _chest(history: History, selection: Selection, grid_s: Floats) -> tuple[Floats, Intervals]:
    """The waveform from -1 to 1, and its gaps. Times count from the selection's start."""
    t, value = history.waveform(selection)
    t, value = t[np.isfinite(value)] - selection.since_unix_s, value[np.isfinite(value)]
    if not len(t):
        raise WibreathError(f"no waveform of {selection.source!r} is stored for that time")
    steps = np.column_stack([t[:-1], t[1:]])
    gaps = _gaps(union(steps[np.diff(t) < _GAP_S]), len(grid_s) / _RATE_HZ)
    chest = np.where(_is_within(gaps, grid_s), 0, np.interp(grid_s, t, value))
    return chest / (np.abs(chest).max() or 1), gaps


def _rate_bpm(history: History, selection: Selection, recorded: Intervals, length_s: int) -> Floats:
    """A value for each second. A reading stands for the time since the one before."""
    start_s, rate_bpm, previous = selection.since_unix_s, np.zeros(length_s), 0
    for row in history.rows("readings", selection):
        second = round(row["unix_time_s"] - start_s)
        rate_bpm[previous:second], previous = min(row["rate_bpm"] or 0, _FASTEST_BPM), second
    return rate_bpm * _is_within(recorded - start_s, np.arange(0.5, length_s))


def _is_within(intervals: Intervals, time_s: Floats) -> Mask:
    return np.searchsorted(intervals.ravel(), time_s) % 2 == 1


def _gaps(intervals: Intervals, length_s: float) -> Intervals:
    gaps = union(np.r_[0, intervals.ravel(), length_s].clip(0, length_s))
    return gaps[np.diff(gaps)[:, 0] >= _GAP_S]
