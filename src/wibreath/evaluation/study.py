"""Runs methods over many recordings."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wibreath.errors import WibreathError
from wibreath.evaluation.manifest import ALL, Entry, read_manifest
from wibreath.evaluation.pauses import (
    count_pauses,
    count_reviewed,
    find_pauses,
    find_shallow_spells,
    read_pauses,
)
from wibreath.evaluation.reference import correlations, read_reference
from wibreath.evaluation.scores import Score, score
from wibreath.evaluation.trials import Trials, answers, true_rates
from wibreath.io import stream
from wibreath.methods.runner import Runner
from wibreath.monitor.link import DEFAULT_BAND_BPM, monitor_with
from wibreath.monitor.replay import Replay
from wibreath.type_checks import check_type
from wibreath.vitals.timeline import Timeline


@dataclass(frozen=True)
class Problem:
    """Why a recording was not scored: by one method, or by any if `method` is None."""

    path: Path
    method: str | None
    cause: str


@dataclass
class Study:
    """Results in the order of the manifest, whatever the order in which they finished."""

    trials: list[Trials] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def grouped(self) -> dict[tuple[str, str], list[Trials]]:
        """By (method, group), and by (method, "all") for a method's groups together."""
        methods = dict.fromkeys(trials.method for trials in self.trials)
        groups = dict.fromkeys(trials.entry.group for trials in self.trials)
        if len(groups) > 1:
            groups.pop(ALL, None)
            groups[ALL] = None
        pools = {
            (method, group): [
                trials
                for trials in self.trials
                if trials.method == method and group in (ALL, trials.entry.group)
            ]
            for method in methods
            for group in groups
        }
        return {key: pool for key, pool in pools.items() if pool}

    def scores(self) -> dict[tuple[str, str], Score]:
        return {key: score(pool) for key, pool in self.grouped().items()}


def evaluate(
    manifest: str | PathLike[str] | Iterable[Entry],
    methods: str | Sequence[str] = "auto",
    *,
    executor: Executor | None = None,
    on_file: Callable[[Entry], None] | None = None,
    **settings: Any,
) -> Study:
    """Run each method on each recording. One that cannot be scored does not end the run.

    Args:
        manifest: A CSV file, or entries.
        methods: The name of one, or of several.
        executor: Gets one task for each recording, and must see the files at the same paths.
            By default they are run here, in turn.
        on_file: Called in this thread as each recording is finished.
        settings: For `Monitor`.

    >>> from wibreath import sim
    >>> sim.write_npz("bed.npz", sim.simulate(sim.Scene(40, [sim.Person(12)], snr_db=45)))
    >>> with open("manifest.csv", "w") as file:
    ...     print("path,group,truth,rate_bpm", file=file)
    ...     print("bed.npz,home,breathing,12", file=file)
    >>> study = evaluate("manifest.csv")
    >>> study.scores()["auto", "home"].hit, study.problems
    (1.0, [])
    """
    entries = read_manifest(manifest) if isinstance(manifest, str | PathLike) else manifest
    entries = list(check_type("the manifest", entries, list[Entry]))
    methods = check_type("methods", methods, str | Sequence[str])
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    check_type("on_file", on_file, Callable | None)
    if executor is not None:
        check_type("the executor's submit", getattr(executor, "submit", None), Callable)
    for method in methods:
        monitor_with({**settings, "method": method})  # Refused once, and not for each file.
    results = {}
    for number, result in _run_all(entries, methods, settings, executor):
        results[number] = result
        if on_file:
            on_file(entries[number])
    study = Study()
    for number in range(len(entries)):
        study.trials += results[number].trials
        study.problems += results[number].problems
    return study


def _run_all(
    entries: list[Entry], methods: list[str], settings: Mapping[str, Any], executor: Executor | None
) -> Iterator[tuple[int, Study]]:
    if executor is None:
        yield from enumerate(_run(entry, methods, settings) for entry in entries)
        return
    numbers = {
        executor.submit(_run, entry, methods, settings): n for n, entry in enumerate(entries)
    }
    try:
        for future in as_completed(numbers):
            number = numbers[future]
            if error := future.exception():  # Such as a worker that ran out of memory.
                yield number, _failed(entries[number], error)
            else:
                yield number, future.result()
    finally:
        for future in numbers:
            future.cancel()


def _run(entry: Entry, methods: list[str], settings: Mapping[str, Any]) -> Study:
    try:
        return _try_methods(entry, methods, settings)
    except Exception as error:  # Whatever one file does, the rest of a long study is kept.
        return _failed(entry, error)


def _try_methods(entry: Entry, methods: list[str], settings: Mapping[str, Any]) -> Study:
    """The recording is read once and in pieces, as it may be a whole night."""
    reference = read_reference(entry.reference) if entry.reference else None
    pauses = find_pauses(reference) if reference else []
    pauses = read_pauses(entry.pauses) if entry.pauses else pauses
    shallow = find_shallow_spells(reference, pauses) if reference else []
    recording = stream(entry.path, link=entry.link, rate_hz=entry.packet_rate_hz)
    replays = {method: Replay({**settings, "method": method}) for method in methods}
    timelines = defaultdict[tuple[str, str], Timeline](lambda: Timeline(reference is not None))
    for piece in recording:
        for method, replay in replays.items():
            for reading in replay.push(piece):
                timelines[method, piece.source].add(reading)
    for method, replay in replays.items():
        for link, closing in replay.finish():
            timelines[method, link].add(closing)

    link, study = recording.main_link, Study()
    duration_s = recording.links[link].duration_s
    t, true_bpm = true_rates(entry, duration_s, reference)
    for method, replay in replays.items():
        if refusal := replay.refusals.get(link):
            study.problems.append(Problem(entry.path, method, refusal))
            continue
        timeline = timelines[method, link]
        rate_bpm, confidence, occupied = answers(timeline, t, replay.monitors[link].hop_s)
        found = correlations(timeline.waveform, reference) if reference else np.empty(0)
        flagged = count_pauses(pauses, timeline.pauses_s, duration_s)
        answered = rate_bpm, true_bpm, confidence, found, occupied, flagged
        reviewed = count_reviewed(pauses, shallow, timeline.spans, duration_s)
        band_bpm = _band_bpm(method, settings)
        study.trials.append(Trials(entry, method, t, *answered, band_bpm, reviewed))
    return study


def _band_bpm(method: str, settings: Mapping[str, Any]) -> tuple[float, float]:
    min_bpm, max_bpm = settings.get("min_bpm"), settings.get("max_bpm")
    if method == "auto":
        return min_bpm or DEFAULT_BAND_BPM[0], max_bpm or DEFAULT_BAND_BPM[1]
    runner = Runner(method, None, (min_bpm, max_bpm), settings.get("options") or {})
    return 60 * runner.band_hz[0], 60 * runner.band_hz[1]


def _failed(entry: Entry, error: BaseException) -> Study:
    if isinstance(error, OSError) and error.filename:
        cause = f"{error.filename}: {error.strerror}"
    else:
        cause = str(error) if isinstance(error, WibreathError) else repr(error)
    return Study(problems=[Problem(entry.path, None, cause.removeprefix(f"{entry.path}: "))])
