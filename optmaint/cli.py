"""The command line. The library is imported inside the commands, so that `--help` is instant."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

import optmaint
from optmaint.errors import InputError, InputWarning, SolverError

if TYPE_CHECKING:
    from optmaint.study.result import Result

BROKEN_OFF, BAD_INPUT, INFEASIBLE, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
OverwriteFlag = Annotated[bool, typer.Option("--overwrite", help="Replace the results that --out holds.")]

_json_output: TextIO | None = None  # the real standard output, once `main` has reserved it for the result


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"optmaint {optmaint.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """When to replace equipment, how much redundancy to build in, and which optimizer to trust."""


def _say(message: object) -> None:
    print("".join(each if each.isprintable() else " " for each in str(message)), file=sys.stderr)


@contextmanager
def _plain_errors(resumable: bool = False) -> Iterator[None]:
    """Turn what can go wrong into one line on standard error, and an exit status."""

    def stop(message: object, status: int) -> typer.Exit:
        _say(message)
        return typer.Exit(status)

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        _say(f"Warning: {message}")

    resume = " Finished work is kept: the same command resumes." * resumable
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("once", InputWarning)
            warnings.showwarning = show_warning
            yield
    except InputError as error:
        for line in (f"Error: {error.headline}", *(f"  {remedy}" for remedy in error.remedies)):
            _say(line)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        raise stop(f"Interrupted.{resume}", INTERRUPTED) from None
    except SolverError as error:
        raise stop(f"Error: {error}.", BROKEN_OFF) from None
    except BrokenPipeError:
        raise
    except (OSError, MemoryError) as error:
        status = BAD_INPUT if isinstance(error, PermissionError) else BROKEN_OFF
        raise stop(f"Error: {_cause_of_stop(error)}.{resume}", status) from None


def _cause_of_stop(error: OSError | MemoryError) -> str:
    parts = (error.filename, error.strerror or error) if isinstance(error, OSError) else ("out of memory", str(error))
    return ", ".join([": ".join(str(part) for part in parts if part), *getattr(error, "__notes__", ())])


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder. [default: STUDY-results]")
    ] = None,
    as_json: JsonFlag = False,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="Use this solver instead of the study's.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Use this seed instead of the study's.")] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a key, such as model.cost_visit=400.")
    ] = None,
    workers: Annotated[int, typer.Option(metavar="N", help="Run tasks in this many local processes.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run tasks on this Dask cluster.")] = None,
    overwrite: OverwriteFlag = False,
) -> None:
    """Run a study, or resume it."""
    with _plain_errors(resumable=True):
        from optmaint.progress import progress_display
        from optmaint.report import page
        from optmaint.study import execution
        from optmaint.study.file import spec

        values = dict(map(spec.parse_assignment, assignments or []))
        values |= {key: value for key, value in (("solver.name", solver), ("seed", seed)) if value is not None}
        # What a user's model prints must not end up in the JSON.
        with progress_display() as progress, redirect_stdout(sys.stderr):
            where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite}
            result = execution.execute(
                study, values, out, page.write_page, always_store=True, progress=progress, **where
            )
        _present(result, as_json)
    raise typer.Exit(0 if result.is_feasible else INFEASIBLE)


def _present(result: "Result", as_json: bool) -> None:
    from optmaint.report import contents, terminal

    summary = contents.contents(result)[0]
    if as_json:
        (output := _json_output or sys.stdout).writelines(result.json_pieces())
        output.flush()
    else:
        terminal.show(result["name"], summary)
    for warning in summary.warnings:
        _say(f"Warning: {warning}")
    if not result.is_feasible:
        _say(f"Error: no feasible solution. {summary.verdict[0]}")
    _say(f"The report and the tables are in {result.folder}")


def _conditions(given: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for column, sign, value in (each.partition("=") for each in given):
        if not sign:
            raise InputError(f"must be like Site=North, not {column!r}", "where")
        conditions.setdefault(column.strip(), []).append(value)
    return conditions


def _text(help: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(metavar=metavar, help=help)


@app.command()
def fit(
    table: Annotated[Path, typer.Argument(help="Failure records or an event log, as CSV, Excel or Parquet.")],
    distribution: Annotated[str, _text("The family to fit, or best.", "NAME")] = "best",
    as_json: JsonFlag = False,
    shape: Annotated[float | None, _text("Fix the shape, when the records are too few to show it.", "NUMBER")] = None,
    failed: Annotated[list[str] | None, _text("A status that means a failure, such as 1.", "VALUE")] = None,
    survived: Annotated[list[str] | None, _text("A status or mode that means still working.", "VALUE")] = None,
    where: Annotated[list[str] | None, _text("Keep only these rows.", "COLUMN=VALUE")] = None,
    by: Annotated[str | None, _text("Fit each group, and test whether they differ.")] = None,
    mode: Annotated[str | None, _text("Fit each failure mode, with the others censored.")] = None,
    covariates: Annotated[str | None, _text("Fit how these columns multiply the hazard.", "A,B")] = None,
    asset: Annotated[str | None, _text("In an event log, the asset of each event.")] = None,
    date: Annotated[str | None, _text("In an event log, the date of each event.")] = None,
    part: Annotated[str | None, _text("In an event log, the part of the asset that each event concerns.")] = None,
    assets: Annotated[
        str | None, _text("For an event log, a table of all assets and their installation.", "FILE")
    ] = None,
    repair: Annotated[str | None, _text("In an event log: renewal, minimal or imperfect.", "KIND")] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Leave out, and list, unreadable rows.")
    ] = False,
    time: Annotated[str | None, _text("The ages at failure, or when last seen working.")] = None,
    status: Annotated[str | None, _text("Whether each unit failed.")] = None,
    count: Annotated[str | None, _text("How many units a row stands for.")] = None,
    inspected: Annotated[str | None, _text("How many units were inspected once; count has the failed.")] = None,
    lower: Annotated[str | None, _text("The last inspection at which a unit worked.")] = None,
    upper: Annotated[str | None, _text("The inspection at which it was found failed.")] = None,
    entry: Annotated[str | None, _text("The ages at which observation began.")] = None,
    installed: Annotated[str | None, _text("The dates of installation.")] = None,
    removed: Annotated[str | None, _text("The dates of removal.")] = None,
    start: Annotated[str | None, _text("When record-keeping began, if units are older.", "DATE")] = None,
    end: Annotated[str | None, _text("When the units without a removal were still working.", "DATE")] = None,
    time_unit: Annotated[str | None, _text("For ages from dates: hours, days, weeks, months or years.", "UNIT")] = None,
    decimal: Annotated[str | None, _text('The decimal mark, "." or ",".', "MARK")] = None,
    dates: Annotated[str | None, _text("day-first or month-first.", "ORDER")] = None,
    sheet: Annotated[str | None, _text("The workbook's sheet.", "NAME")] = None,
    encoding: Annotated[str | None, _text("The file's encoding, such as cp1250.", "NAME")] = None,
    out: Annotated[Path | None, _text("The folder for the plot and the report.", "DIR")] = None,
    overwrite: OverwriteFlag = False,
) -> None:
    """Fit lifetimes to failure records. Usual columns are found by themselves, unless given as none."""
    options = {key: value for key, value in locals().items() if value is not None and value is not False}
    with _plain_errors():
        from optmaint.records.options import OPTIONS
        from optmaint.report.page import write_page
        from optmaint.study.kinds.fit import run_fit

        # One value is stored as text, so that the folder of an earlier run is known again.
        options |= {"failed": failed[0]} if failed and len(failed) == 1 else {}
        options |= {"where": _conditions(where)} if where else {}
        _present(
            run_fit(table, {key: options[key] for key in OPTIONS if key in options}, out, overwrite, write_page),
            as_json,
        )


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")]) -> None:
    """Copy the shipped studies to a folder, to start from."""
    with _plain_errors():
        from optmaint.study.file.shipped import copy_studies

        written, kept = copy_studies(folder)
    for path in kept:
        print(f"Kept your own {path}", file=sys.stderr)
    print(f"Wrote {len(written)} files to {folder.resolve()}\nTry: optmaint run {folder / 'lamps.toml'}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Draw the report again from a results folder."""
    with _plain_errors():
        from optmaint.report.page import write_report

        print(f"Wrote {write_report(folder)}")


def _reserve_standard_output() -> TextIO:
    """Send all that this process and its children write to standard output to standard error, and give the real one.

    That is never undone, since native code may hold its output in a buffer until the process exits.
    """
    with Path(os.devnull).open("w") as nowhere:
        reserved = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding="utf-8")
        os.dup2((sys.stderr or nowhere).fileno(), sys.stdout.fileno())
    return reserved


def main() -> None:
    global _json_output
    for stream in filter(None, (sys.stdout, sys.stderr)):
        # A console with an old code page cannot show ± or ≤, which is no reason to lose the result.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    if "--json" in sys.argv and "--help" not in sys.argv and sys.stdout and sys.stdout is sys.__stdout__:
        _json_output = _json_output or _reserve_standard_output()
    app(prog_name="optmaint")
