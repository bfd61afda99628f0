"""From lives to a lifetime, by maximum likelihood."""
