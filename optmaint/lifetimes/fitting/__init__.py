"""From failure records, or a manufacturer's table, to a lifetime and its uncertainty."""
