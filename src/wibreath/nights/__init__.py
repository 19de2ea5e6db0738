"""What a night adds up to, its history, report and exports. None of it needs a gateway."""
