"""What ESP32 boards send: their buffers, their datagrams, and the decoder of a source."""
