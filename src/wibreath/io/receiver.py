from wibreath.io.links import MAX_LINKS

__all__ = ["MAX_LINKS"]
