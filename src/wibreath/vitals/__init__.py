"""Breaths and biomarkers from a waveform, and the timeline of a link's readings."""
