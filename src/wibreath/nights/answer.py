"""How a night went, in the sentences that the page, the report, the terminal and MQTT all give."""

from wibreath.nights.night import Night
from wibreath.nights.usual import count_change, rate_change
from wibreath.nights.words import several
from wibreath.present.times import duration

_LONG_PAUSE_S = 30  # A count an hour would hide one of these.
_NOTABLE_SHARE = 0.2
_CHECK_POWER = "check the power and cables of the gateway and the boards"
_PLACE = "place the boards again with wibreath doctor --place"


def answer(night: Night) -> str:
    """One or two sentences, within the 255 characters of a state in Home Assistant."""
    trust = _trust(night)
    if not night.occupied_s:
        return trust
    # deploy/morning_notification.yaml waits for "so far" to go.
    in_bed = f"In bed {duration(night.occupied_s)}{' so far' * night.in_progress}"
    if night.is_judged:
        return f"{in_bed}, with {_breathing(night)}. {trust}"
    seen = f", with {several(night.pauses, 'possible pause')}" if night.pauses else ""
    return f"{in_bed}{seen}. {trust}"


def advice(night: Night) -> str | None:
    """What to try after a night with a warning."""
    if not night.warning:
        return None
    if not night.occupied_s:
        return f"if someone slept there, {_PLACE}" if night.vacant_s else _CHECK_POWER
    if night.stopped_early:
        return f"if nobody stopped it, {_CHECK_POWER}"
    if night.is_short:
        return "wait a while" if night.in_progress else "record for longer"
    hidden_s = night.occupied_s - night.pauses_visible_s
    if night.unknown_s > hidden_s and hidden_s < _NOTABLE_SHARE * night.occupied_s:
        return "check the boards' power and their places, since the sleeper was lost for a while"
    if night.has_long_absences:
        return f"if they stayed in bed all night, {_PLACE}"
    if (night.waking_share or 0) * night.occupied_s > hidden_s / 2:
        return "try another night, since much of this one was restless"
    return _PLACE


def extra_advice(night: Night) -> str | None:
    """As a sentence, if the answer had no room for it."""
    text = advice(night)
    return f"{text[0].upper()}{text[1:]}." if text and night.is_judged else None


def _trust(night: Night) -> str:
    if night.warning:
        return night.warning if night.is_judged else f"{night.warning[:-1]}; {advice(night)}."
    shares = (night.pauses_visible_share, night.disturbances_visible_share)
    share = min(share for share in shares if share is not None)
    if night.stopped_in_bed:
        return f"The signal was {share:.0%} clear until it stopped with the sleeper still in bed."
    if night.ended_early:  # A blind spot looks like an empty bed.
        return f"The signal was {share:.0%} clear until the sleeper got up or went out of sight."
    if night.is_nap:
        return f"The signal was clear for {share:.0%} of the nap."
    first_nights = "; more nights will show what is usual" * bool(night.night and not night.usual)
    return f"The signal was clear for {share:.0%} of the night{first_nights}."


def _breathing(night: Night) -> str:
    """The verdict against the usual nights, if there is one, and then the figures."""
    usual = night.usual
    if night.disturbances_per_hour is None:
        kind, per_hour = "pauses", night.pauses_per_hour or 0.0
        usual_per_hour = usual.pauses_per_hour if usual else None
    else:
        kind, per_hour = "pauses or shallow spells", night.disturbances_per_hour
        usual_per_hour = usual.disturbances_per_hour if usual else None
    rate = f"{night.median_bpm:.0f} breaths a minute" if night.median_bpm else ""
    events = f"{_per_hour(per_hour)} {kind} an hour"
    if not per_hour:  # Any that were seen fell outside the time that counts.
        seen = {"pause": night.pauses, "shallow spell": night.disturbances}
        counts = (several(count, noun) for noun, count in seen.items() if count)
        events = next(counts, f"no {kind} seen")

    changes = []
    if usual and (change := rate_change(night.median_bpm, usual.median_bpm)):
        changes.append("faster" if change > 0 else "slower")
        rate += "" if night.warning else f" (usually {usual.median_bpm:.0f})"  # It needs the room.
    # A night that was seen only in part may raise a concern, but must not reassure.
    may_reassure = usual_per_hour is not None and not (night.warning or night.ended_early)
    change = 0 if usual_per_hour is None else count_change(per_hour, usual_per_hour)
    if change > 0 or (change and may_reassure):
        changes.append("more disturbed" if change > 0 else "less disturbed")
        events += f" (usually {_per_hour(usual_per_hour or 0)})"
    if (longest_s := night.longest_pause_s or 0) >= _LONG_PAUSE_S:
        events += f", the longest {longest_s:.0f} s"

    figures = " and ".join(filter(None, (rate, events)))
    if changes:
        return f"breathing {' and '.join(changes)} than usual: {figures}"
    return f"breathing much as usual: {figures}" if may_reassure else figures


def _per_hour(value: float) -> str:
    return f"{value:.0f}" if value >= 9.95 else f"{value:.1f}"
