"""Small text files, as any editor may have saved them."""

import codecs

from wibreath.errors import WibreathError


def decode_text(name: str, data: bytes) -> str:
    is_utf_16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeDecodeError:
        raise WibreathError(f"{name}: not UTF-8 text") from None
