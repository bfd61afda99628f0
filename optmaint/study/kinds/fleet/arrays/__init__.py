"""The rows of a fleet that are solved together, as arrays."""
