"""One finding for a room, from those of its links. Their clocks differ, so evidence is joined."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

from wibreath.methods.auto.finding import Finding
from wibreath.review.stretch import LIKELY
from wibreath.state.evidence import Breaths, Evidence, Glance, log_odds

_AGREEMENT_BPM = 1.0
# Unrelated lines agree about one time in fifteen, and a link that sees no one has low odds anyway.
_AGREEMENT_ODDS = 3.5
# The lead passes to another link only when that is clearly better, since waveforms differ.
_LOYALTY_ODDS = 1.0
_LIKELY_CHEST = 0.3
_CLEAR_DEPTH = 12
_RECOGNISING_S = 20


def fuse(findings: Mapping[str, Finding], last_lead: str) -> tuple[str, Finding, dict[str, float]]:
    """The link that leads, its finding as the others bear it out, and each link's weight."""
    support = {link: _support(link, findings) for link in findings}
    lead = max(
        findings,
        key=lambda link: (
            _merit(findings[link]) + support[link] + _LOYALTY_ODDS * (link == last_lead)
        ),
    )
    evidence = findings[lead].evidence
    chances, breaths = evidence.chances, evidence.breaths
    others = [finding.evidence for link, finding in findings.items() if link != lead]
    # The best of several links looks like a sleeper that many times as often as one does.
    gain = support[lead] - math.log(len(findings))
    for other in others:
        breaths = _no_stiller_than(breaths, other)
    chances = chances._replace(
        sleeper=_shifted(chances.sleeper, gain),
        line=_shifted(chances.line, support[lead]),
        motion=max([chances.motion, *(other.chances.motion for other in others)]),
    )
    odds = {
        link: math.exp(log_odds(finding.evidence.rate_chance))
        for link, finding in findings.items()
        if link == lead or _agree(finding, findings[lead])
    }
    weights = {link: odds.get(link, 0) / sum(odds.values()) for link in findings}
    evidence = replace(
        evidence,
        rate_bpm=sum(weight * findings[link].evidence.rate_bpm for link, weight in weights.items()),
        rate_chance=_shifted(evidence.rate_chance, support[lead]),
        chances=chances,
        breaths=breaths,
        glance=reduce(_joint_glance, others, evidence.glance),
        window_full=any(each.window_full for each in (evidence, *others)),
    )
    return lead, replace(findings[lead], evidence=evidence), weights


def _merit(finding: Finding) -> float:
    """A link that sees breaths leads, and failing that one that sees a still chest."""
    chances = finding.evidence.chances
    return log_odds(max(finding.evidence.rate_chance, 0.8 * chances.chest)) + chances.visible


def _support(link: str, findings: Mapping[str, Finding]) -> float:
    """The log odds that the other links add, by finding the same rate on their own."""
    return sum(
        math.log1p(math.exp(log_odds(other.evidence.rate_chance, 1e-3) + _AGREEMENT_ODDS))
        for name, other in findings.items()
        if name != link and _agree(other, findings[link])
    )


def _agree(one: Finding, other: Finding) -> bool:
    return abs(one.evidence.rate_bpm - other.evidence.rate_bpm) <= _AGREEMENT_BPM


def _no_stiller_than(breaths: Breaths, other: Evidence) -> Breaths:
    """A chest is still only as long as it is for every link that shows it."""
    seen = other.breaths
    # Something began to move, which that link has had no time to recognise.
    began = seen.settled_s <= min(breaths.still_span_s, _RECOGNISING_S)
    shows = other.chances.chest >= _LIKELY_CHEST and seen.depth_over_noise >= _CLEAR_DEPTH
    if not (began or shows):
        return breaths
    return replace(
        breaths,
        still_s=min(breaths.still_s, seen.still_s),
        still_span_s=min(breaths.still_span_s, seen.still_span_s),
        quiet_s=min(breaths.quiet_s, seen.quiet_s),
    )


def _joint_glance(own: Glance, other: Evidence) -> Glance:
    """The same for the review's glances."""
    seen = other.glance
    began = other.breaths.settled_s <= min(own.still_s, _RECOGNISING_S)
    breathes = not seen.still_s and (began or seen.visible or other.chances.line > LIKELY)
    return replace(
        own,
        sleeper=own.sleeper or seen.sleeper,
        visible=own.visible or seen.visible,
        still_s=0 if breathes else own.still_s,
        empty=own.empty and seen.empty,
    )


def _shifted(chance: float, odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds(chance) - odds)) if odds else chance
