"""Users' own functions and commands as models."""
