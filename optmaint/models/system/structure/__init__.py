"""How a system depends on its blocks."""
