"""The output that writes the history."""
