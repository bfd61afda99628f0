"""Telling the user's own code from installed libraries, which are known by their name and release."""

import functools
import hashlib
import sysconfig
from importlib import metadata
from pathlib import Path

import optmaint

_SITE_FOLDERS = ("site-packages", "dist-packages")
_STANDARD_FOLDERS = (Path(sysconfig.get_path("stdlib")), Path(optmaint.__file__).parent)
# No study counts as another after an upgrade of the libraries that optmaint itself computes with.
_OUR_OWN_BASE = {"matplotlib", "numba", "numpy", "optmaint", "optuna", "pandas", "pyomo", "scipy"}


@functools.cache
def is_library(file: str) -> bool:
    path = Path(file)
    return any(part in _SITE_FOLDERS for part in path.parts) or any(map(path.is_relative_to, _STANDARD_FOLDERS))


def installed_package(file: str) -> Path | None:
    """The top-level package or module of a library's file, if its release is to be recorded."""
    path = Path(file)
    package = next((each for each in (path, *path.parents) if each.parent.name in _SITE_FOLDERS), None)
    return package if package and package.stem not in _OUR_OWN_BASE else None


def release_of(package: Path) -> str:
    """A package's version. One that was installed from a folder, or copied in, can change without a new version."""
    site = [str(package.parent)]
    distributions = list(metadata.distributions(name=package.stem, path=site)) or [
        each for each in metadata.distributions(path=site) if f"\n{package.name}" in f"\n{each.read_text('RECORD')}"
    ]
    if distributions and not any(each.read_text("direct_url.json") for each in distributions):
        return ", ".join(sorted(each.version for each in distributions))
    digest = hashlib.sha256()
    for file in sorted(package.rglob("*")) if package.is_dir() else [package]:
        digest.update(file.read_bytes() if file.suffix in (".py", ".so", ".pyd") and file.is_file() else b"")
    return digest.hexdigest()[:16]
