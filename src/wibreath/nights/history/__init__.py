"""The history database: its tables, and reading, mending and pruning it."""
