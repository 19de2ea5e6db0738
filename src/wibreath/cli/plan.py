"""`wibreath plan`"""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from wibreath.cli.options import OUTPUT_FILE, Numbers, Range, field_option, file_options
from wibreath.errors import WibreathError
from wibreath.live.advice import WHERE
from wibreath.present.plots import check_target
from wibreath.sim.boundary import (
    FARTHEST_M,
    Position,
    Site,
    margin_db,
    measure_snr_db,
    usable_distance_m,
)
from wibreath.sim.coverage import bed_share, next_receiver_m
from wibreath.type_checks import check_range

_MOST_RECEIVERS = 16


def _place(position_m: Position) -> str:
    return ",".join(f"{metres:g}" for metres in position_m)


def _position(flags: list[str], name: str, text: str, multiple: bool = False) -> Any:
    default, kind = _place(getattr(Site, name)), Numbers("X,Y,HEIGHT", ",")
    given: dict[str, Any] = {"multiple": multiple, "default": [default] if multiple else default}
    return click.option(*flags, name, type=kind, show_default=True, help=text, **given)


@click.command()
@_position(["--transmitter", "--tx"], "transmitter_m", "In metres.")
@_position(["--receiver", "--rx"], "receiver_m", "In metres. Repeat it for several links.", True)
@_position(["--bed"], "bed_m", "The top of the sleeper's abdomen.")
@field_option("--band", "carrier_ghz", Site, "GHZ", "The carrier, such as 2.4.")
@field_option("--snr", "snr_db", Site, "DB", "Of one tone in one packet, over a link of 1 m.")
@click.option(
    "--recording",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Take the noise, band and packet rate from this recording of a still room.",
)
@click.option(
    "--recorded-over",
    "recorded_over_m",
    type=Range(0.1, 1000),
    metavar="METRES",
    help="How far apart its radios were.  [default: as placed]",
)
@file_options
@field_option("--packet-rate", "packet_rate_hz", Site, "HZ", "Packets a second.")
@field_option("--window", "window_s", Site, "SECONDS", "What each estimate rests on.")
@field_option("--depth", "depth_mm", Site, "MM", "How far the abdomen rises.")
@field_option("--path-loss", "path_loss_exponent", Site, "N", "The exponent; 2 in free space.")
@field_option("--multipath", "multipath_db", Site, "DB", "Reflections over the direct path.")
@click.option("--plot", type=OUTPUT_FILE, help="Draw a coverage map with the boundary.")
@click.option("--json", "as_json", is_flag=True, help="One line of JSON.")
def command(
    recording: Path | None,
    recorded_over_m: float | None,
    choices: dict[str, Any],
    plot: Path | None,
    as_json: bool,
    **fields: Any,
) -> None:
    """Predict where a sensor can be placed.

    The usable distance is the farthest that the transmitter can be from the sleeper's abdomen
    before breathing sinks into the noise. It comes from a model of an open room: take it as a
    guide, and check the place that you choose with `wibreath monitor`.
    """
    receivers_m = fields.pop("receiver_m")
    check_range("the number of receivers", len(receivers_m), 1, _MOST_RECEIVERS)
    site = Site(**fields, receiver_m=receivers_m[0])
    if plot:
        check_target(plot)
    if recording:
        if _given("snr_db"):
            raise click.UsageError("give --snr or --recording, not both")
        site = _measured(site, recording, recorded_over_m or site.link_m, choices)
    elif recorded_over_m or choices["link"] or choices["rate_hz"]:
        raise click.UsageError("--recorded-over, --link and --rate describe a --recording")
    links = [_link(dataclasses.replace(site, receiver_m=place)) for place in receivers_m]
    next_m = next_receiver_m(site, receivers_m)
    share = round(bed_share(site, receivers_m), 3)
    better = next_m and round(bed_share(site, [*receivers_m, next_m]), 3)
    if as_json:
        best = max(links, key=lambda link: link["margin_db"])
        bed = {"posture_share": share, "next_receiver_m": next_m, "posture_share_with_next": better}
        click.echo(json.dumps(dataclasses.asdict(site) | best | bed | {"links": links}))
    else:
        for link in links:
            heading = f"Receiver at {_place(link['receiver_m'])}\n" * (len(links) > 1)
            click.echo(heading + _describe(link))
        click.echo(f"Postures seen:   {share:.0%}, over the bed")
        if next_m:
            click.echo(f"Next receiver:   at {_place(next_m)}, which would make that {better:.0%}")
    if plot:
        from wibreath.present.plots.coverage import plot_coverage

        plot_coverage(site, receivers_m, next_m).savefig(plot)


def _link(site: Site) -> dict[str, Any]:
    usable_m, margin = usable_distance_m(site), float(margin_db(site))
    return {
        "usable_distance_m": usable_m and round(usable_m, 2),
        "distance_m": round(math.dist(site.transmitter_m, site.bed_m), 2),
        "margin_db": round(margin, 1),
        "covered": margin >= 0,
        "receiver_m": site.receiver_m,
    }


def _given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) != ParameterSource.DEFAULT


def _measured(site: Site, recording: Path, link_m: float, choices: dict[str, Any]) -> Site:
    from wibreath.io import read

    capture = read(recording, **choices)
    try:
        snr_db = measure_snr_db(capture)
        found: dict[str, Any] = {
            "snr_db": round(float(snr_db + site.path_loss_db(link_m)), 1),
            "packet_rate_hz": round(len(capture) / capture.duration_s, 1),
        }
        if capture.freq_hz is not None:
            found["carrier_ghz"] = round(float(capture.freq_hz.mean()) / 1e9, 3)
        site = dataclasses.replace(site, **{k: v for k, v in found.items() if not _given(k)})
    except WibreathError as error:
        raise WibreathError(f"{recording}: {error}") from error
    if capture.freq_hz is None and not _given("carrier_ghz"):
        click.echo(
            f"{recording} does not tell its band; --band {site.carrier_ghz:g} is assumed.",
            err=True,
        )
    click.echo(
        f"{recording} has an SNR of {snr_db:.1f} dB, taken to be over {link_m:.1f} m. To try other "
        f"places, use --snr {site.snr_db:g} --band {site.carrier_ghz:g} "
        f"--packet-rate {site.packet_rate_hz:g}",
        err=True,
    )
    return site


def _describe(link: dict[str, Any]) -> str:
    if (usable_m := link["usable_distance_m"]) is None:
        usable = f"none; try {WHERE}"
    else:
        limit = "over" if usable_m >= FARTHEST_M else "up to"
        usable = f"{limit} {usable_m:.1f} m from the transmitter to the abdomen"
    side, margin = "inside" if link["covered"] else "outside", abs(link["margin_db"])
    return (
        f"Usable distance: {usable}\n"
        f"As placed:       {link['distance_m']:.1f} m, {side} the boundary by {margin:.1f} dB"
    )
