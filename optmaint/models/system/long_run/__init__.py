"""The long-run behaviour of a block: by formula where there is one, and else by simulation."""
