"""The studies that come with optmaint."""

from pathlib import Path

from optmaint.errors import InputError


def shipped_folder() -> Path:
    """Beside the package in a checkout, and inside it in a wheel."""
    package = Path(__file__).parents[2]
    return package / "studies" if (package / "studies").is_dir() else package.parent / "studies"


def copy_studies(target: Path) -> tuple[list[Path], list[Path]]:
    """Copy them to `target`. Returns the files written, and the user's own that were left as they are."""
    source, written, kept = shipped_folder(), [], []
    files = [path for path in sorted(source.rglob("*")) if path.suffix in (".toml", ".csv", ".py", ".md")]
    try:
        for path in files:
            copy = target / path.relative_to(source)
            if "-results" in str(path.parent.relative_to(source)):
                continue
            if not copy.exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(path.read_bytes())
                written.append(copy)
            elif copy.read_bytes() != path.read_bytes():
                kept.append(copy)
    except (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write to {error.filename}: {error.strerror}") from None
    return written, kept
