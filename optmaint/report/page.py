"""`report.html`: one file, with its figures and scripts inside it."""

import base64
import hashlib
import itertools
from collections.abc import Callable
from importlib import resources
from os import PathLike
from pathlib import Path

from markupsafe import Markup

from optmaint.errors import InputError, in_place
from optmaint.problem import Solution
from optmaint.records.fit import Fit
from optmaint.report import web
from optmaint.report.blocks import printable
from optmaint.report.results import as_result
from optmaint.report.web.tables import PAGE_WIDTH, laid_out
from optmaint.study.result import Result, load_result
from optmaint.study.running.own_files import OwnFiles
from optmaint.study.running.store import locked

_LONGEST_STUDY = 20_000
_SCRIPTS = ("elements", "tips", "tables")
_FRONT_SCRIPTS = ("scatter", "limits", "comparison", "front")


def _as_text(value: object) -> object:
    """Markup is ours: a figure, a script, or data that is escaped as JSON."""
    return value if isinstance(value, Markup) else printable(value)


def _page(result: Result, keep: Callable[[str, bytes], None]) -> str:
    """`keep` is given each figure's files."""
    import jinja2

    from optmaint.report.canvas import saved
    from optmaint.report.contents import contents
    from optmaint.report.tips import tips_of

    shown, (summary, pictures) = [], contents(result)
    for picture in pictures:
        files = saved(picture.figure)
        for suffix, content in files.items():
            keep(f"figures/{picture.name}.{suffix}", content)
        data = Markup(base64.b64encode(files["svg"]).decode())
        shown.append(picture._asdict() | {"data": data, "tips": tips_of(picture.figure)})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(web.__name__, "."), autoescape=True, trim_blocks=True, finalize=_as_text
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    study = result.run.get("study", "")
    lines = (study[:_LONGEST_STUDY] + "\n… the rest is in study.toml" * (len(study) > _LONGEST_STUDY)).splitlines()
    tables = [laid_out(grid) for grid in summary.grids if not grid.specialist]
    specialist_tables = [laid_out(grid) for grid in summary.grids if grid.specialist]
    names = _SCRIPTS + _FRONT_SCRIPTS * any(each["explorer"] for each in shown)
    script = "\n".join(resources.files(web).joinpath(f"{name}.js").read_text(encoding="utf-8") for name in names)
    return environment.get_template("page.html").render(
        name=result["name"],
        summary=summary,
        pictures=shown,
        tables=tables,
        specialist_tables=specialist_tables,
        widths=sorted({each.width for each in tables + specialist_tables if each.width}),
        optional_widths=sorted({width for each in tables + specialist_tables for width in each.optional}),
        page_width=PAGE_WIDTH,
        script=Markup(script),
        # The page's policy lets no other script run.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        run=result.run,
        study=lines,
    )


def write_page(result: Result) -> Path:
    """Write the page and its figures into the result's folder."""
    assert result.folder
    folder = OwnFiles(result.folder)
    folder.write("report.html", _page(result, folder.write))
    return result.folder / "report.html"


def write_report(folder: str | Path | Result | Solution | Fit, out: str | Path | None = None) -> Path:
    """Write a report: one HTML page that needs no network.

    Parameters
    ----------
    folder : str, Path, Result, Solution or Fit
        What to report: a results folder, or any result from Python.
    out : str or Path, optional
        The page to write, if it ends in .html or .htm, or else a folder to put `report.html` in. By default it is the
        result's own folder, or if it has none, a new file in the working directory.

    Returns
    -------
    Path
        The page that was written.

    Examples
    --------
    >>> import tempfile
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> with tempfile.TemporaryDirectory() as out:
    ...     om.write_report(om.solve(pump), out).name
    'report.html'
    """
    result = load_result(folder) if isinstance(folder, str | PathLike) else as_result(folder)
    if out is None and result.folder:
        with locked(result.folder), in_place(result.folder):
            try:
                return write_page(result)
            except (KeyError, IndexError, TypeError, AttributeError, ImportError) as error:
                raise InputError(f"has a damaged result ({error!r}); run the study again to rebuild it") from None
    names = (Path("report" + f"-{number}" * (number > 1) + ".html") for number in itertools.count(1))
    path = next(name for name in names if not name.exists()) if out is None else Path(out)
    path = path if path.suffix.lower() in (".html", ".htm") else path / "report.html"
    page = _page(result, lambda name, content: None)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8", errors="replace")
    return path
