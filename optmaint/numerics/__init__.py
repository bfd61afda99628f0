"""Integration and minimisation in one dimension. Nothing here knows about maintenance."""
