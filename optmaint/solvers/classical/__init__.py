"""The papers' own one-dimensional methods."""
