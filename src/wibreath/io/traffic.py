from wibreath.io.links.traffic import Traffic

__all__ = ["Traffic"]
