"""Nights as people read them: words, charts and HTML, for the commands and the page alike."""
