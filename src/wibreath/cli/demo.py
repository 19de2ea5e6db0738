"""`wibreath demo`: the main job, on a simulated room."""

import tempfile
from pathlib import Path

import click

from wibreath.cli.options import OUTPUT_FILE


@click.command()
@click.option("--plot", type=OUTPUT_FILE, help="Draw rate, state and waveform.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Picks the room.")
def command(plot: Path | None, seed: int) -> None:
    """Write an ESP32 log of a simulated room, read it back and measure the breathing in it."""
    import numpy as np

    import wibreath
    from wibreath import sim
    from wibreath.cli.summary import Summary, reading_line
    from wibreath.present import plots

    if plot:
        plots.check_target(plot)
    person = sim.Person(rate_bpm=14, pauses=[(60, 18)], leaves_s=115)
    click.echo(
        f"A simulated room: someone breathes at {person.rate_bpm:.1f} bpm, stops for 18 s at 60 s, "
        f"and walks out at {person.leaves_s} s.\nKernels: {wibreath.kernels.backend()}\n"
    )
    simulation = sim.simulate(
        sim.Scene(140, [person], [sim.Walker(115, 121)], packet_rate_hz=50, seed=seed)
    )
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "room.csv")
        sim.write_esp32_log(log, simulation)
        monitor = wibreath.Monitor()
        readings = monitor.push_capture(wibreath.read(log))

    summary = Summary(keep_waveform=True)
    for reading in readings:
        if summary.is_news(reading):
            true_bpm = float(simulation.truth.rate_bpm(reading.t))
            truth = (
                simulation.truth.state(reading.t) if np.isnan(true_bpm) else f"{true_bpm:.1f} bpm"
            )
            click.echo(f"{reading_line(reading):<54}truth: {truth}")
        summary.add(reading)
    for closing in monitor.finish():
        summary.add(closing)
    click.echo("\n  ".join([f"\nSimulated, true rate {person.rate_bpm:.1f} bpm", *summary.lines()]))
    if plot:
        from wibreath.present.plots.analysis import draw

        draw(summary.timeline, "A simulated room").savefig(plot)
