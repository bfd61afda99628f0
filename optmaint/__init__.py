"""When to replace equipment, how much redundancy to build in, and which optimizer to trust."""

__version__ = "0.1.0"
