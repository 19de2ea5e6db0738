"""The second look, which decides with hindsight what happened, and whether it could be seen."""
