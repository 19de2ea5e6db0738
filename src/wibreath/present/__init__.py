"""Results as people read them: words, tables, plots and HTML, for the commands and the page."""
