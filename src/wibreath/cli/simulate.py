"""`wibreath simulate`"""

import dataclasses
from pathlib import Path
from typing import Any

import click
import numpy as np

from wibreath import sim
from wibreath.cli.options import OUTPUT_FILE, Decorator, Numbers, Range, field_option
from wibreath.errors import FileError, WibreathError

_FILE_S, _PLAY_S = 60.0, 600.0
_MAX_WHOLE_BYTES = 2**30
_LOG_ENDINGS = (".csv", ".txt", ".log")
_IRREGULAR = {"depth_variability": 0.15, "wander": 0.08, "sighs_per_min": 0.3, "rest_share": 0.2}
_SPAN = "START:SECONDS"


def _repeatable(flag: str, name: str, pattern: str, text: str) -> Decorator:
    kind = Numbers(pattern, ":")
    return click.option(flag, name, type=kind, multiple=True, help=f"{text} Repeatable.")


@click.command()
@click.argument("file", type=OUTPUT_FILE, required=False)
@click.option(
    "--duration",
    "duration_s",
    type=float,
    metavar="SECONDS",
    help="[default: 60, or 600 when playing]",
)
@field_option("--seed", "seed", sim.Scene, "N", "Another seed gives another room.")
@field_option("--bpm", "rate_bpm", sim.Person, "BPM", "The breathing rate.")
@_repeatable("--step", "rate_steps", "TIME:BPM", "Change the rate.")
@field_option(
    "--ie-ratio", "ie_ratio", sim.Person, "RATIO", "Inhalation time over exhalation time."
)
@field_option(
    "--variability", "variability", sim.Person, "SHARE", "Spread of the breaths' lengths."
)
@_repeatable("--pause", "pauses", _SPAN, "Stop breathing.")
@_repeatable("--move", "movements", _SPAN, "Shift in place.")
@_repeatable("--turn", "turns", _SPAN, "Turn over.")
@_repeatable("--trip", "trips", _SPAN, "Go out and return.")
@_repeatable(
    "--pause-run", "pause_runs", "START:COUNT", "Pauses with a few deep breaths between them."
)
@click.option(
    "--irregular", is_flag=True, help="Breathe as a sleeper does, unevenly and with sighs."
)
@click.option(
    "--chest",
    "chest_file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Play this waveform as the chest: CSV with t,value, where a breath is about 1.",
)
@field_option("--arrive", "arrives_s", sim.Person, "TIME", "Walk in from the door.")
@field_option("--leave", "leaves_s", sim.Person, "TIME", "Walk out.")
@field_option("--distance", "distance_m", sim.Person, "METRES", "From the receiver to the person.")
@field_option("--angle", "angle_deg", sim.Person, "DEGREES", "From the transmitter's direction.")
@_repeatable("--also", "others", "BPM:DEGREES", "A further person.")
@click.option("--empty", is_flag=True, help="Nobody breathes in the room.")
@field_option("--walkers", "walkers", sim.Scene, "N", "People who walk about.")
@click.option("--fan", is_flag=True, help="Add a fan.")
@field_option("--antennas", "antennas", sim.Scene, "N", "Half a wavelength apart.")
@field_option("--bandwidth", "bandwidth_mhz", sim.Scene, "MHZ", "20, 40, 80 or 160.")
@click.option("--tones", type=int, metavar="N", help="[default: the bandwidth's usual number]")
@field_option(
    "--carrier", "carrier_ghz", sim.Scene, "GHZ", "[default: 2.437, or 5.57 above 40 MHz]"
)
@field_option("--packet-rate", "packet_rate_hz", sim.Scene, "HZ", "Packets sent each second.")
@field_option("--snr", "snr_db", sim.Scene, "DB", "Of one tone in one packet.")
@field_option("--loss", "loss", sim.Impairments, "SHARE", "Of the packets.")
@field_option("--drift", "drift", sim.Impairments, "SHARE", "The channel's slow wander.")
@_repeatable("--outage", "outages", _SPAN, "Send nothing.")
@click.option(
    "--truth", "truth_file", type=OUTPUT_FILE, help="[default: NAME.truth.csv beside FILE]"
)
@click.option("--pty", is_flag=True, help="Play a sensor on a pseudo-terminal, and print its path.")
@click.option("--udp", metavar="HOST:PORT", help="Play a sensor that sends to this address.")
@click.option(
    "--speed",
    type=Range(0.01, 1000),
    default=1.0,
    help="Play this many times faster than real time.",
)
def command(
    file: Path | None,
    truth_file: Path | None,
    pty: bool,
    udp: str | None,
    speed: float,
    **given: Any,
) -> None:
    """Make a recording with known truth, or play a sensor.

    FILE ends in .npz for arrays, or in .csv, .txt or .log (and perhaps .gz) for an ESP32 log.

    \b
      wibreath simulate night.csv.gz --bpm 12 --duration 3600 --pause 600:20
      wibreath simulate pair.npz --antennas 3 --also 21:-30
      wibreath simulate --udp 127.0.0.1:5005
    """
    if [file is not None, pty, udp is not None].count(True) != 1:
        raise click.UsageError("give one of FILE, --pty and --udp")
    if given["duration_s"] is None:
        given["duration_s"] = _FILE_S if file else _PLAY_S
    simulation = sim.simulate(_scene(given))
    if file:
        _write(file, truth_file, simulation)
        return
    from wibreath.live.player import play

    if truth_file:
        sim.write_truth(truth_file, simulation)
    play(simulation, udp=udp, speed=speed)


def _scene(given: dict[str, Any]) -> sim.Scene:
    def fields_of(owner: Any) -> dict[str, Any]:
        return {f.name: given[f.name] for f in dataclasses.fields(owner) if f.name in given}

    if given["empty"] and given["others"]:
        raise click.UsageError("--empty and --also contradict each other")
    others = [sim.Person(rate_bpm, angle_deg=angle_deg) for rate_bpm, angle_deg in given["others"]]
    return sim.Scene(
        people=[] if given["empty"] else [_person(fields_of(sim.Person), given), *others],
        fans=[sim.Fan()] * given["fan"],
        impairments=sim.Impairments(**fields_of(sim.Impairments)),
        **fields_of(sim.Scene),
    )


def _person(fields: dict[str, Any], given: dict[str, Any]) -> sim.Person:
    if given["irregular"]:
        fields |= _IRREGULAR | {"variability": fields["variability"] or 0.1}
    for start_s, count in given["pause_runs"]:
        pauses = [*fields["pauses"], *sim.pause_run(start_s, round(count), seed=given["seed"])]
        fields |= {"pauses": pauses, "pause_depth": 0.05, "recovery_depth": 1.6}
    if given["chest_file"]:
        from wibreath.evaluation.reference import read_reference

        t, value = read_reference(given["chest_file"])
        fields["waveform"] = t[np.isfinite(value)], value[np.isfinite(value)]
    return sim.Person(**fields)


def _write(file: Path, truth_file: Path | None, simulation: sim.Simulation) -> None:
    plain = file.with_suffix("") if file.suffix.lower() == ".gz" else file
    truth_file = truth_file or plain.with_suffix(".truth.csv")
    if truth_file.resolve() == file.resolve():
        raise WibreathError(f"{file}: the truth needs a file of its own")
    try:
        if file.suffix.lower() == ".npz":
            _check_fits_in_memory(simulation.scene)
            sim.write_npz(file, simulation)
        elif plain.suffix.lower() in _LOG_ENDINGS:
            sim.write_esp32_log(file, simulation)
        else:
            raise WibreathError("end the name in .npz, or in .csv or .csv.gz for an ESP32 log")
    except FileError:
        raise  # It names the file already.
    except WibreathError as error:
        raise WibreathError(f"{file}: {error}") from error
    sim.write_truth(truth_file, simulation)
    duration_s = simulation.scene.duration_s
    click.echo(f"Simulated {duration_s:g} s into {file}; the truth is in {truth_file}.", err=True)


def _check_fits_in_memory(scene: sim.Scene) -> None:
    size = 8 * scene.duration_s * scene.packet_rate_hz * scene.antennas * len(scene.freq_hz)
    if size > _MAX_WHOLE_BYTES:
        raise WibreathError(
            f"{size / 1e9:.1f} GB of packets is too much for arrays; "
            "shorten the scene, or write an ESP32 log, which can be of any length"
        )
