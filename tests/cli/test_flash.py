"""The real esptool, against a mock of the chips' bootloaders."""

import signal
import tempfile
import threading
from dataclasses import replace

import pytest

import flash_rig as rig
import live_rig
from wibreath import WibreathError
from wibreath.flash import bootloader, nvs
from wibreath.flash.listening import confirm
from wibreath.flash.settings import BoardSettings
from wibreath.io.esp32 import wire

FRAME = wire.encode(wire.StatusFrame(bytes(6), 1, 0, 0, 100, 4, 11, 0))
STORED = BoardSettings("router-receiver", pair=7, ssid="home", password="correct horse", stamp=1)


@pytest.fixture
def image(tmp_path):
    (tmp_path / "image.bin").write_bytes(rig.image("esp32c3"))
    return tmp_path / "image.bin"


@pytest.fixture
def firmware(boot):
    return lambda stored: b"ESP-ROM:esp32c3\r\n\xe0\x80" + boot(stored)[0]


def flashed(settings=STORED):
    contents = bytearray(rig.image("esp32c3"))
    contents[rig.NVS] = nvs.encode(settings, 0x6000)
    return contents


def without_nvs(flash):
    return (flash[: rig.NVS.start] + flash[rig.NVS.stop :]).rstrip(b"\xff")


@pytest.mark.parametrize("chip", rig.CHIPS)
def test_a_bare_board_gets_its_image_and_settings_and_confirms_them(cli, image, firmware, chip):
    image.write_bytes(rig.image(chip))
    options = ("--channel", 13, "--country", "de", "--pair", 3, "--rate", 50, "--tx-power", 8)
    with rig.Board(chip, voice=firmware) as board:
        result = cli("flash", board.port, "--role", "transmitter", "--image", image, *options)
    assert result.exit_code == 0, result.output
    assert "runs as a transmitter, on channel 13" in result.output
    assert without_nvs(board.flash) == without_nvs(rig.image(chip))
    expected = {"role": "transmitter", "channel": 13, "country": "DE", "pair": 3, "rate_hz": 50}
    assert board.settings["tx_power_dbm"] == 8
    assert board.settings.items() >= expected.items()


@pytest.mark.parametrize("encoding", [None, "utf-16"])
def test_a_password_comes_from_a_prompt_or_a_file_and_is_left_nowhere(
    cli, tmp_path, monkeypatch, image, firmware, encoding
):
    password, scratch = ' sé,cret "x" ', tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    options = ["--image", image, "--ssid", "Küche, 2", "--uplink", "udp://192.0.2.7:6000"]
    if encoding:
        (tmp_path / "password").write_bytes(f"{password}\r\n \r\n".encode(encoding))
        options += ["--password-file", tmp_path / "password"]
    with rig.Board("esp32c3", voice=firmware) as board:
        typed = None if encoding else f"{password}\n"
        result = cli("flash", board.port, "--role", "receiver", *options, stdin=typed)
    assert "`sudo wibreath setup --source udp://0.0.0.0:6000`" in result.output
    expected = {"ssid": "Küche, 2", "password": password, "udp_host": "192.0.2.7", "udp_port": 6000}
    assert board.settings.items() >= expected.items()
    assert "cret" not in result.output
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--password", "correct horse"], "No such option"),
        (["--channel", 12], "--country"),
        (["--country", "UK"], "unknown country"),
        (["--role", "router-receiver", "--ssid", ""], "--ssid"),
        (["--uplink", "udp://0.0.0.0:5005"], "IPv4 address of the host"),
        (["--uplink", "tcp://192.0.2.7"], "expected uart, usb or udp"),
        (["--password-file", "/dev/zero"], "8 to 63 bytes"),
        (["--image", __file__], "not a whole ESP32 image"),
        (["--image", ""], "build-images.sh"),
    ],
)
def test_bad_input_is_refused_before_the_board_is_touched(cli, image, options, reason):
    with rig.Board("esp32c3") as board:
        result = cli("flash", board.port, "--role", "receiver", "--image", image, *options)
    assert result.exit_code and reason in result.output
    assert "horse" not in result.output
    assert board.connections == 0


@pytest.mark.parametrize(
    ("chip", "options", "reason"),
    [
        ("esp32s3", [], "is for the ESP32-C3, but the board has an ESP32-S3"),
        ("esp32s2", [], "no firmware for ESP32-S2"),
        ("esp32", ["--uplink", "usb"], "has no native USB"),
    ],
)
def test_what_does_not_suit_the_chip_is_not_written(cli, image, chip, options, reason):
    image.write_bytes(rig.image(chip if options else "esp32c3"))
    with rig.Board(chip) as board:
        result = cli("flash", board.port, "--role", "receiver", "--image", image, *options)
    assert result.exit_code == 1 and reason in result.output
    assert set(board.flash) == {0xFF}


def test_a_chip_that_is_too_old_is_named_as_the_cause(cli, image):
    image.write_bytes(rig.image("esp32c3", least_revision=900))
    with rig.Board("esp32c3") as board:
        result = cli("flash", board.port, "--role", "receiver", "--image", image)
    assert result.exit_code == 1 and "the image needs revision in range v9.0" in result.output
    assert "BAUD" not in result.output
    assert set(board.flash) == {0xFF}


def test_a_release_needs_neither_a_port_nor_an_image(cli, image, firmware, tmp_path, monkeypatch):
    record = tmp_path / "wibreath-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: wibreath\nProject-URL: Release, {image}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with rig.Board("esp32c3", voice=firmware) as board:
        monkeypatch.setattr("wibreath.cli.flash.candidate_ports", lambda: [board.port])
        assert cli("flash", stdin="transmitter\nn\n").exit_code == 1
        assert board.connections == 0
        assert "runs as a transmitter" in cli("flash", stdin="transmitter\n\n").output


@pytest.mark.parametrize(("ports", "advice"), [([], "plug one in"), (["a", "b"], "a, b; name one")])
def test_the_port_is_not_guessed(cli, image, monkeypatch, ports, advice):
    monkeypatch.setattr("wibreath.cli.flash.candidate_ports", lambda: ports)
    assert advice in cli("flash", "--role", "receiver", "--image", image).output


def test_released_firmware_is_confirmed_unless_it_would_ignore_the_power(tmp_path):
    line = b"wibreath: role=receiver uplink=uart channel=11 pair=0 settings=00000001\r\n"
    with live_rig.Board(tmp_path / "tty") as board:
        board.send([line])
        assert confirm(board.address, STORED, 5).stamp == 1
        board.send([line])
        with pytest.raises(WibreathError, match="too old for --tx-power"):
            confirm(board.address, replace(STORED, tx_power_dbm=8), 5)


def test_a_board_on_native_usb_sends_its_packets_there(cli, image, monkeypatch):
    """esptool tells by the port's USB identity, which a socket lacks."""
    run = bootloader._run
    monkeypatch.setattr(bootloader, "_run", lambda *a: run(*a) + "USB mode:   USB-Serial/JTAG\n")
    with rig.Board("esp32c3") as board:
        result = cli("flash", board.port, "--role", "receiver", "--image", image, "--wait", 0)
    assert (result.exit_code, board.settings["uplink"]) == (0, "usb")
    assert "not confirmed" in result.output


@pytest.mark.parametrize(
    ("says", "exit_code", "message"),
    [(b"invalid header: 0xffffffff\r\n", 1, "did not speak"), (FRAME, 0, "could not confirm")],
)
def test_a_board_without_a_status_line_is_not_called_ready(cli, image, says, exit_code, message):
    with rig.Board("esp32c3", voice=lambda _: says) as board:
        result = cli("flash", board.port, "--role", "receiver", "--image", image, "--wait", 1)
    assert result.exit_code == exit_code and message in result.output
    assert "runs as" not in result.output


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"stamp": 2}, "runs on others"), ({"pair": 999}, "reports: invalid pair")],
)
def test_other_settings_or_a_problem_are_no_confirmation(tmp_path, boot, changes, message):
    with live_rig.Board(tmp_path / "tty") as board:
        board.send([boot(vars(STORED) | changes)[0]])
        with pytest.raises(WibreathError, match=message):
            confirm(board.address, STORED, 0.3)


def test_a_port_that_comes_back_and_a_problem_that_passes_are_waited_for(tmp_path, boot):
    line = boot(vars(STORED))[0]
    with live_rig.Board(tmp_path / "tty") as board:

        def restart():
            board.unplug()
            board.plug()
            board.send([line])

        board.send([line[:-2] + b" problem=the Wi-Fi has not been joined yet\r\n"])
        (timer := threading.Timer(0.3, restart)).start()
        assert confirm(board.address, STORED, live_rig.PATIENCE_S).stamp == STORED.stamp
        timer.join()


def test_settings_only_keeps_the_firmware_and_the_other_settings(cli, firmware):
    with rig.Board("esp32c3", flashed(), firmware) as board:
        result = cli("flash", board.port, "--role", STORED.role, "--settings-only", "--rate", 60)
    assert result.exit_code == 0, result.output
    assert without_nvs(board.flash) == without_nvs(rig.image("esp32c3"))
    assert board.settings == vars(STORED) | {"rate_hz": 60, "stamp": board.settings["stamp"]}
    assert board.settings["stamp"] != STORED.stamp


def test_settings_only_says_so_if_the_firmware_is_from_before_stored_settings(cli):
    with rig.Board("esp32c3", rig.image("esp32c3"), lambda _: FRAME) as board:
        result = cli("flash", board.port, "--role", "receiver", "--settings-only", "--wait", 1)
    assert result.exit_code == 1 and "could not confirm the settings" in result.output


@pytest.mark.parametrize(
    "contents", [b"", rig.image("esp32c3", "thermostat")], ids=["bare", "other"]
)
def test_settings_only_leaves_a_board_without_our_firmware_alone(cli, contents):
    with rig.Board("esp32c3", contents) as board:
        result = cli("flash", board.port, "--role", "receiver", "--settings-only")
    assert result.exit_code == 1 and "without --settings-only" in result.output
    assert board.flash == contents.ljust(len(board.flash), b"\xff")


@pytest.mark.parametrize("cause", ["unplugged", signal.SIGTERM])
def test_an_interrupted_write_leaves_a_advice(cli, tmp_path, monkeypatch, image, firmware, cause):
    (tmp_path / "esptool.cfg").write_text("[esptool]\nconnect_attempts = 1\n")
    monkeypatch.setenv("ESPTOOL_CFGFILE", str(tmp_path / "esptool.cfg"))
    image.write_bytes(rig.image("esp32c3")[:0x10000] + rig.program("esp32c3", size=30_000))
    options = ("--role", "receiver", "--image", image)
    with rig.Board("esp32c3") as board:

        def interrupt():
            if cause != "unplugged":
                command.end(cause)
            board.unplug()

        board.on_write = interrupt
        with live_rig.Command(tmp_path, "flash", board.port, *options, ready="") as command:
            assert command.process.wait(live_rig.PATIENCE_S) == 1
    assert "run the command again" in command.stderr and "Traceback" not in command.stderr
    assert without_nvs(board.flash) != without_nvs(image.read_bytes())

    with rig.Board("esp32c3", board.flash, firmware) as board:
        assert cli("flash", board.port, *options).exit_code == 0
    assert without_nvs(board.flash) == without_nvs(image.read_bytes())


def test_a_missing_port_gets_its_cure(cli, tmp_path, image):
    result = cli("flash", tmp_path / "ttyUSB0", "--role", "receiver", "--image", image)
    assert result.exit_code == 1 and "no such port" in result.output
