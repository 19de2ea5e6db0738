"""Put an image or settings on a board. Whatever can be refused is refused before the write."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from wibreath.errors import WibreathError
from wibreath.flash import nvs
from wibreath.flash.bootloader import Board, detect
from wibreath.flash.image import TABLE, Region, parse_partitions
from wibreath.flash.release import open_images
from wibreath.flash.settings import BoardSettings

Say = Callable[[str], None]

_PROJECT_NAME = b"wibreath\0"
_PROJECT_NAME_OFFSET = 80  # In a program, after its headers and its version.


def write_image(port: str, place: str, given: dict[str, Any], say: Say) -> BoardSettings:
    """The settings that are not `given` get their defaults."""
    BoardSettings(**given)  # Refuses bad ones before the board is disturbed.
    pick_image = open_images(place)
    board = detect(port)
    image = pick_image(board.chip)
    if image.chip != board.chip:
        raise WibreathError(
            f"{image.name} is for the {image.chip.name}, but the board has an {board.chip.name}; "
            f"use {board.chip.image_name}. Nothing was written."
        )
    settings = _settings_for(board, given)
    data = image.with_nvs(nvs.encode(settings, image.partitions.nvs.size))
    _announce(image.name, board, settings, say)
    board.write(board.chip.bootloader_address, data)
    return settings


def write_settings(port: str, given: dict[str, Any], say: Say) -> BoardSettings:
    """The settings that are not `given` stay as the board has them."""
    board = detect(port)
    partitions = parse_partitions(board.read(TABLE))
    stored = nvs.decode(board.read(partitions.nvs)) if partitions else {}
    # Other firmware keeps its own data there, which would be lost.
    if not partitions or not (stored or _is_ours(board, partitions.program)):
        raise WibreathError(
            f"{port}: could not confirm that the board has wibreath's firmware, so no settings "
            "were written; run the command without --settings-only"
        )
    settings = _settings_for(board, stored | given)
    _announce("the settings", board, settings, say)
    board.write(partitions.nvs.address, nvs.encode(settings, partitions.nvs.size))
    return settings


def _is_ours(board: Board, program: Region) -> bool:
    name = Region(program.address + _PROJECT_NAME_OFFSET, 32)
    return board.read(name).startswith(_PROJECT_NAME)


def _settings_for(board: Board, values: dict[str, Any]) -> BoardSettings:
    values = {"uplink": "usb" if board.on_native_usb else "uart"} | values
    settings = replace(BoardSettings(**values), stamp=1 + secrets.randbelow(0xFFFFFFFF))
    if settings.uplink == "usb" and not board.chip.has_usb:
        raise WibreathError(f"the {board.chip.name} has no native USB; use --uplink uart")
    return settings


def _announce(what: str, board: Board, settings: BoardSettings, say: Say) -> None:
    say(f"Settings: {settings.describe()}.")
    say(f"Writing {what} to the {board.chip.name} on {board.port}. Keep it plugged in.")
