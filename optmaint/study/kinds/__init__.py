"""The kinds of study. Each is a `Job` with a typed result, and has a line in `catalogue.KINDS`."""
