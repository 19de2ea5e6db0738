"""Breaths and biomarkers from a waveform, and what a night of readings adds up to."""
