"""Nights as HTML, for the report and for the page."""
