"""Decides a link's state, its occupancy and its pauses, from a method's evidence."""
