"""`scipy.special`, imported at its first use. That takes a tenth of a short run, and some runs have no use for it."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):  # tools that inspect modules ask for these
        raise AttributeError(name)
    from scipy import special

    return globals().setdefault(name, getattr(special, name))
