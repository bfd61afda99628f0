"""`report.html`: one file, with its figures inside it."""

import base64
from pathlib import Path

from optmaint.errors import InputError, in_place
from optmaint.report.blocks import printable
from optmaint.study.result import Result, load_result
from optmaint.study.running.own_files import OwnFiles
from optmaint.study.running.store import locked

_LONGEST_STUDY = 20_000


def _as_text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else printable(value)


def write_page(result: Result) -> Path:
    """Write the page and its figures into the result's folder."""
    import jinja2

    from optmaint.report.canvas import saved
    from optmaint.report.contents import contents

    assert result.folder
    folder, shown, (summary, pictures) = OwnFiles(result.folder), [], contents(result)
    for picture in pictures:
        files = saved(picture.figure)
        for suffix, content in files.items():
            folder.write(f"figures/{picture.name}.{suffix}", content)
        shown.append({"title": picture.title, "caption": picture.caption, "data": base64.b64encode(files["svg"])})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("optmaint.report", "."), autoescape=True, trim_blocks=True, finalize=_as_text
    )
    study = result.run.get("study", "")
    lines = (study[:_LONGEST_STUDY] + "\n… the rest is in study.toml" * (len(study) > _LONGEST_STUDY)).splitlines()
    page = environment.get_template("page.html").render(
        name=result["name"], summary=summary, pictures=shown, run=result.run, study=lines
    )
    folder.write("report.html", page)
    return result.folder / "report.html"


def write_report(folder: str | Path) -> Path:
    """Draw the report of a results folder again, and give its path."""
    result = load_result(folder)
    with locked(Path(folder)), in_place(folder):
        try:
            return write_page(result)
        except (KeyError, IndexError, TypeError, AttributeError, ImportError) as error:
            raise InputError(f"has a damaged result ({error!r}); run the study again to rebuild it") from None
