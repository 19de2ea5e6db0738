import functools
import hashlib
import re
import subprocess
import sys
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import flash_rig as rig
from firmware_rig import FIRMWARE
from wibreath import WibreathError
from wibreath.flash.image import CHIPS, parse_image
from wibreath.flash.release import HOW_TO_GET_IMAGES, open_images

C3 = CHIPS[2]


@pytest.fixture
def release(tmp_path):
    folder = tmp_path / "releases" / "download" / "v1"
    folder.mkdir(parents=True)
    with (folder / "SHA256SUMS").open("w") as listing:
        for chip in rig.CHIPS:
            (folder / f"wibreath-{chip}.bin").write_bytes(data := rig.image(chip))
            print(f"{hashlib.sha256(data).hexdigest()}  wibreath-{chip}.bin", file=listing)
    return folder


@pytest.fixture
def site(tmp_path):
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_esptool_agrees_that_the_tests_programs_are_valid(tmp_path):
    (tmp_path / "program").write_bytes(rig.program("esp32c5"))
    command = [sys.executable, "-m", "esptool", "image-info", tmp_path / "program"]
    facts = subprocess.check_output(command, text=True)
    assert facts.count("(valid)") == 2
    assert "ESP32-C5" in facts


@pytest.mark.parametrize(("name", "chip"), [*zip(rig.CHIPS, CHIPS, strict=True)])
def test_an_image_may_start_at_zero_or_at_its_bootloader(name, chip):
    whole = rig.image(name)
    for data in (whole, whole[chip.bootloader_address :]):
        image = parse_image("x", data)
        assert (image.chip, image.data) == (chip, whole)


def test_a_changed_byte_anywhere_that_matters_is_refused():
    whole = rig.image("esp32c3")
    parts = [(0, rig.program("esp32c3", "", 1000)), (0x8000, rig.table()[:98])]
    parts += [(0x8070, bytes(16)), (rig.PROGRAM_ADDRESS, rig.program("esp32c3"))]
    for start, part in parts:
        for at in range(start, start + len(part), 1 if len(part) < 2000 else 7):
            with pytest.raises(WibreathError, match=r"^x: "):
                parse_image("x", whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])


@pytest.mark.parametrize("size", [0, 10, 500, 0x8000, 0x8030, 0x9000, 0x10010, 0x10020, -33, -1])
def test_an_image_that_is_cut_short_is_refused(size):
    with pytest.raises(WibreathError, match=r"^x: .*(not a whole|cut short|table is missing)"):
        parse_image("x", rig.image("esp32c3")[:size])


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"<!DOCTYPE html>" * 9, "not a whole ESP32 image"),
        (rig.program("esp32c3"), "merge-bin"),
        (rig.image("esp32s2"), "does not support"),
        (rig.image("esp32c3")[:0x10000] + rig.program("esp32c6"), "its program for the ESP32-C6"),
        (rig.image("esp32c3", nvs=slice(0x9000, 0x12000)), "partition table"),
        (rig.image("esp32c3", nvs=slice(0x9000, 0xA000)), "partition table"),
    ],
    ids=["page", "program alone", "other chip", "mixed", "overlap", "no room"],
)
def test_what_is_no_usable_image_is_named(data, reason):
    with pytest.raises(WibreathError, match=reason):
        parse_image("x", data)


def test_the_settings_go_where_the_images_own_table_says():
    image = parse_image("x", rig.image("esp32c3", nvs=slice(0x20000, 0x23000)))
    assert image.with_nvs(b"s" * 0x3000) == image.data.ljust(0x20000, b"\xff") + b"s" * 0x3000


def test_a_folder_gives_each_chip_its_image(release):
    assert [open_images(str(release))(chip).chip for chip in CHIPS] == list(CHIPS)


@pytest.mark.parametrize("path", ["download/v1/", "tag/v1", "download/v1/wibreath-esp32c3.bin"])
def test_a_url_gives_the_image(release, site, path):
    assert open_images(f"{site}/releases/{path}")(C3).data == rig.image("esp32c3")


@pytest.mark.parametrize("path", ["", "/latest", "/latest/", "/latest/download"])
def test_the_latest_release_gives_the_image(release, site, tmp_path, path):
    (tmp_path / "releases" / "latest").mkdir()
    release.rename(tmp_path / "releases" / "latest" / "download")
    assert open_images(f"{site}/releases{path}")(C3).data == rig.image("esp32c3")


def test_checksums_may_come_from_windows(release):
    text = (release / "SHA256SUMS").read_text().replace("  ", " *").replace("\n", "\r\n")
    text = re.sub("[0-9a-f]{64}", lambda found: found[0].upper(), text)
    (release / "SHA256SUMS").write_bytes(text.encode("utf-16"))
    assert open_images(str(release))(C3).chip == C3


def test_a_valid_image_that_is_not_the_listed_one_is_refused(release, site):
    (release / C3.image_name).write_bytes(rig.image("esp32c3", "other"))
    for place in (str(release), f"{site}/releases/download/v1"):
        with pytest.raises(WibreathError, match="does not match SHA256SUMS"):
            open_images(place)(C3)


def test_a_release_needs_checksums(release, site):
    (release / "SHA256SUMS").write_text("")
    with pytest.raises(WibreathError, match=r"no checksum for wibreath-esp32c3\.bin"):
        open_images(str(release))(C3)
    for place, reason in ((str(release.parent), "No such file"), (site, "not found")):
        with pytest.raises(WibreathError, match=f"SHA256SUMS: .*{reason}"):
            open_images(place)


def test_an_endless_file_is_refused():
    with pytest.raises(WibreathError, match="larger than 16 MiB"):
        open_images("/dev/zero")


def test_the_script_the_workflow_and_the_advice_agree():
    script = (FIRMWARE / "build-images.sh").read_text()
    assert [f"wibreath-{chip}.bin" for chip in rig.CHIPS] == [chip.image_name for chip in CHIPS]
    assert " ".join(rig.CHIPS) in script
    workflow = FIRMWARE.parent / ".github" / "workflows" / "firmware.yml"
    if not workflow.exists():
        pytest.skip("the source distribution has no workflows")
    container = re.search(r"espressif/idf:v\d+\.\d+\.\d+", workflow.read_text())[0]
    assert container in HOW_TO_GET_IMAGES
    assert container in (FIRMWARE.parent / "docs" / "sensors.md").read_text()
