"""Draw docs/images/night.png: the report of a simulated night, as Chromium shows it.

python tools/night_picture.py [PICTURE.png]
"""

import io
import shutil
import subprocess
import sys
import tempfile
from datetime import datetime
from itertools import chain
from pathlib import Path

from PIL import Image
from selenium import webdriver

from wibreath import Monitor, sim
from wibreath.gateway import Config, HistoryConfig, Outputs, Update

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "night.png"
BEDTIME = datetime(2026, 3, 1, 22, 45)
HOUR_S = 3600
RATES_BPM = [16, 15, 14, 13, 13, 15, 16, 14, 13, 13, 14, 16, 15, 14, 15, 16]
SLEEPER = sim.Person(
    rate_steps=[(number * HOUR_S / 2, bpm) for number, bpm in enumerate(RATES_BPM)],
    variability=0.08,
    wander=0.05,
    arrives_s=0.25 * HOUR_S,
    leaves_s=7.75 * HOUR_S,
    turns=[(hours * HOUR_S, 6) for hours in (0.4, 1.3, 2.4, 3.3, 5.1, 6.6, 7.3)],
    trips=[(4.2 * HOUR_S, 420)],
    pauses=[*sim.pause_run(2.7 * HOUR_S, 8), (3.7 * HOUR_S, 18), *sim.pause_run(5.7 * HOUR_S, 12)],
)
NIGHT = sim.Scene(duration_s=8 * HOUR_S, people=[SLEEPER], packet_rate_hz=25)


def write_history(history: Path) -> None:
    monitor = Monitor(source="Bedroom (simulated)")
    with Outputs(Config(history=HistoryConfig(history, retention_days=0))) as outputs:
        for piece in chain(sim.simulate(NIGHT).pieces(), [None]):
            for reading in monitor.finish() if piece is None else monitor.push_capture(piece):
                outputs.publish(Update(reading, BEDTIME.timestamp() + reading.t), wait=True)


def photograph(report: Path) -> Image.Image:
    """The night's card, down to the end of its chart."""
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--window-size=1120,1400"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as page:
        page.get(report.as_uri())
        card, chart = (page.find_element("class name", name) for name in ("card", "chart"))
        image = Image.open(io.BytesIO(card.screenshot_as_png))
        height = chart.rect["y"] + chart.rect["height"] - card.rect["y"]
    return image.crop((0, 0, image.width, round(height) + 8))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        history, report = Path(folder, "history.db"), Path(folder, "night.html")
        write_history(history)
        subprocess.run(
            [sys.executable, "-m", "wibreath", "report", history, "-o", report], check=True
        )
        picture = photograph(report).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        picture.save(sys.argv[1] if len(sys.argv) > 1 else PICTURE, optimize=True)
