from wibreath.io.esp32.peers import Chunk

__all__ = ["Chunk"]
