"""From the default method's findings to a reading, for one sleeper or two."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wibreath.arrays import Real
from wibreath.kernels.auto import trace
from wibreath.methods.auto.finding import Finding, Found
from wibreath.reading import Reading, Waveform, rounded
from wibreath.review.chronicle import Chronicle
from wibreath.review.model import shipped_review_model
from wibreath.state.machine import StateMachine


class Sleeper:
    def __init__(self) -> None:
        self.machine, self._trace = StateMachine(), trace()
        self.chronicle = Chronicle(shipped_review_model().thresholds)
        self.finding: Finding | None = None

    def update(self, t: float, found: Found) -> None:
        self.finding, evidence = (
            (None, found) if isinstance(found, str) else (found, found.evidence)
        )
        self.machine.update(t, evidence)
        self.chronicle.hear(t, self.machine.state == "breathing")

    def report(self, t: float) -> dict[str, Any]:
        """A reading's details on pauses, and on what the review has found since the last one."""
        return self.machine.report(t) | self.chronicle.report()

    def new_samples(self, last: int, window: Real, keep_sign: bool = False) -> Waveform | None:
        """Those of a window that ends with sample number `last`, joined to the earlier ones."""
        samples = self._trace.extend(last, window, keep_sign)
        return samples and Waveform(*samples)

    def rate_bpm(self, gated: bool = True) -> float | None:
        if not self.finding:
            return None
        evidence = self.finding.evidence
        wanted = self.machine.state == "breathing" or (evidence.window_full and not gated)
        return rounded(evidence.rate_bpm) if wanted else None


class Sleepers:
    """A reading follows one of them, until that one has left and another is there."""

    def __init__(self, count: int, gated: bool) -> None:
        self.all = [Sleeper() for _ in range(count)]
        self.followed = self.all[0]
        self._gated, self._listed = gated, 0

    def update(self, t: float, found: Sequence[Found]) -> None:
        for person, own in enumerate(found):
            self.all[person].update(t, own)

    def read(self, t: float, source: str) -> Reading:
        if len(self.all) > 1 and not self.followed.machine.occupied:
            self.followed = next((s for s in self.all if s.machine.occupied), self.followed)
        sleeper = self.followed
        machine, finding, rate_bpm = sleeper.machine, sleeper.finding, sleeper.rate_bpm(self._gated)
        details, waveform = finding.details() if finding else {}, None
        if finding and (rate_bpm or machine.state == "apnea"):
            waveform = sleeper.new_samples(*finding.window())
        if len(self.all) > 1:
            reports = [each.report(t) for each in self.all]
            details |= reports[self.all.index(sleeper)] | {"people": self._people(reports)}
        else:
            details |= sleeper.report(t)
            if machine.sees_a_partner:
                details["second_person"] = True
        state, confidence = machine.state, machine.confidence(machine.state, rate_bpm)
        return Reading(
            t, source, "auto", state, rate_bpm, confidence, details, waveform, machine.occupied
        )

    def closing(self, last: Reading | None) -> list[Reading]:
        """The rest of the review, in a reading that repeats the `last` one."""
        for sleeper in self.all:
            sleeper.chronicle.close()
        reports = [sleeper.chronicle.report() for sleeper in self.all] if last else []
        if not (last and any(reports)):
            return []
        details = {"closing": True} | reports[self.all.index(self.followed)]
        if len(self.all) > 1:
            details["people"] = self._people(reports)
        return [replace(last, details=details, waveform=None)]

    def _people(self, reports: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Someone who has been found keeps their place, also while they are away."""
        for count, sleeper in enumerate(self.all, 1):
            if sleeper.machine.was_found:
                self._listed = max(self._listed, count)
        return [
            {"rate_bpm": sleeper.rate_bpm(), "state": sleeper.machine.state, **report}
            for sleeper, report in zip(self.all[: self._listed], reports, strict=False)
        ]
