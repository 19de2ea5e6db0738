"""Reading recordings: bytes, then a format's packets, then one stream for each link."""

from wibreath.io.decoder import Decoder
from wibreath.io.reader import Stream, read, stream

__all__ = ["Decoder", "Stream", "read", "stream"]
