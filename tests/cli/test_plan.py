import json

import pytest

import manual
from wibreath import sim
from wibreath.live.advice import WHERE
from wibreath.sim.boundary import Site, usable_distance_m


def test_plan_reports_and_draws(cli, tmp_path):
    pytest.importorskip("matplotlib")
    result = cli("plan", "--tx", "-9,0,0.5", "--json", "--plot", tmp_path / "map.png")
    found = json.loads(result.stdout)
    assert found["usable_distance_m"] == pytest.approx(usable_distance_m(Site()), abs=0.01)
    assert found["covered"] is False
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "inside the boundary" in cli("plan").stdout


def test_the_receiver_that_plan_suggests_adds_what_it_promised(cli):
    first = ("plan", "--json", "--tx", "-2,0,0.5", "--receiver", "1,0,0.5")
    one = json.loads(cli(*first).stdout)
    two = json.loads(cli(*first, "--receiver", ",".join(map(str, one["next_receiver_m"]))).stdout)
    assert len(two["links"]) == 2
    assert two["posture_share"] == pytest.approx(one["posture_share_with_next"], abs=0.01)
    assert two["posture_share"] > one["posture_share"] + 0.05


def test_plan_and_the_guide_give_one_advice(cli):
    level = cli("plan", "--tx", "-1,0,0.8", "--rx", "1,0,0.8", "--band", 2.4).stdout
    assert "Postures seen:   0%" in level and WHERE in level
    advised = cli("plan", "--tx", "1,-1,1.5", "--rx", "1,1,1.5", "--band", 2.4, "--json").stdout
    assert json.loads(advised)["posture_share"] > 0.85
    assert WHERE in " ".join((manual.ROOT / "docs" / "sensors.md").read_text().split())


def test_plan_takes_the_noise_and_band_from_a_recording(cli, tmp_path):
    scene = sim.Scene(40, [], snr_db=20, packet_rate_hz=50, static_paths=0)
    sim.write_npz(tmp_path / "room.npz", sim.simulate(scene))
    result = cli("plan", "--recording", tmp_path / "room.npz", "--recorded-over", 10, "--json")
    found = json.loads(result.stdout.splitlines()[-1])
    assert found["snr_db"] == pytest.approx(50, abs=1)
    assert found["packet_rate_hz"] == pytest.approx(49, abs=1)
    assert found["carrier_ghz"] == 2.437


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--bed", "1"], "expected X,Y"),
        (["--rx", "-2,0,0.5"], "distance between the radios"),
        (["--band", 2400], "carrier_ghz must be from"),
        (["--snr", 30, "--recording", "a.npz"], "not both"),
        (["--recording", "missing.npz"], "missing.npz"),
    ],
)
def test_plan_names_a_mistake(cli, arguments, cause):
    result = cli("plan", *arguments)
    assert result.exit_code != 0
    assert cause in result.output
