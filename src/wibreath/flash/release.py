"""Where an image comes from: a file, or a folder or URL that has checksums."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPException
from importlib import metadata
from pathlib import Path
from urllib.request import urlopen

from wibreath.errors import WibreathError
from wibreath.flash.image import MAX_IMAGE_BYTES, Chip, Image, parse_image
from wibreath.text_files import decode_text

HOW_TO_GET_IMAGES = """\
no firmware image was given, and this package is not from a release, which would know its own.
To get one, either

  take the address of one of the project's releases; or

  build them with Docker, in the project's folder:
    docker run --rm -v "$PWD/firmware:/firmware" espressif/idf:v5.5.5 /firmware/build-images.sh

Then give --image the folder (firmware/images after a build), the release's URL, or one file."""

_CHECKSUMS = "SHA256SUMS"
_CHECKSUM_LINE = re.compile(r"^\s*([0-9a-fA-F]{64})\s+\*?(?:\./)?(\S+)\s*$", re.MULTILINE)
_TIMEOUT_S = 30


def own_release() -> str | None:
    """The URL of the release that this package is from, which its build recorded."""
    with suppress(metadata.PackageNotFoundError):
        for entry in metadata.metadata("wibreath").get_all("Project-URL", []):
            label, _, url = entry.partition(", ")
            if label == "Release":
                return url
    return None


def open_images(place: str) -> Callable[[Chip], Image]:
    """Check what can be checked without a board, and give the function that picks its image."""
    if not _is_url(place) and not Path(place).is_dir():
        image = parse_image(place, _read(place))
        return lambda _: image

    folder = _download_url(place.rstrip("/")) if _is_url(place) else place.rstrip("/")
    folder, _, only = folder.rpartition("/") if folder.endswith(".bin") else (folder, "", "")
    listing = f"{folder}/{_CHECKSUMS}"
    lines = _CHECKSUM_LINE.findall("\n".join(decode_text(listing, _read(listing)).splitlines()))
    checksums = {name: checksum.lower() for checksum, name in lines}

    def pick(chip: Chip) -> Image:
        name = only or chip.image_name
        if name not in checksums:
            raise WibreathError(f"{listing}: has no checksum for {name}")
        data = _read(path := f"{folder}/{name}")
        if hashlib.sha256(data).hexdigest() != checksums[name]:
            raise WibreathError(f"{path}: damaged, as it does not match {_CHECKSUMS}; get it again")
        return parse_image(path, data)

    return pick


def _download_url(url: str) -> str:
    """GitHub shows a release under one address and serves its files under another."""
    url = url.replace("/releases/tag/", "/releases/download/")
    return re.sub("/releases(/latest)?$", "/releases/latest/download", url)


def _is_url(place: str) -> bool:
    return place.lower().startswith(("http://", "https://"))


def _read(place: str) -> bytes:
    try:
        with (
            urlopen(place, timeout=_TIMEOUT_S) if _is_url(place) else Path(place).open("rb") as file
        ):
            data: bytes = file.read(MAX_IMAGE_BYTES + 1)
    except (OSError, ValueError, HTTPException) as error:
        reason = getattr(error, "reason", error)
        raise WibreathError(f"{place}: {getattr(reason, 'strerror', None) or reason}") from error
    if len(data) > MAX_IMAGE_BYTES:
        raise WibreathError(f"{place}: larger than {MAX_IMAGE_BYTES >> 20} MiB")
    return data
