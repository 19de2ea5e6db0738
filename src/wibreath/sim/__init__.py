"""A seeded, geometry-based simulator of Wi-Fi CSI, with the truth about who breathes in it."""

from wibreath.sim.files import write_esp32_log, write_npz, write_truth
from wibreath.sim.overlay import add_chest
from wibreath.sim.scene import IDEAL, Fan, Impairments, Person, Scene, Walker, pause_run
from wibreath.sim.simulation import Simulation, simulate
from wibreath.sim.truth import Truth

__all__ = [
    "IDEAL",
    "Fan",
    "Impairments",
    "Person",
    "Scene",
    "Simulation",
    "Truth",
    "Walker",
    "add_chest",
    "pause_run",
    "simulate",
    "write_esp32_log",
    "write_npz",
    "write_truth",
]
