"""The command line. The library is imported inside the commands, so that `--help` is instant."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import optmaint
from optmaint.errors import InputError, InputWarning

BROKEN_OFF, BAD_INPUT, INFEASIBLE, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"optmaint {optmaint.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """When to replace equipment, how much redundancy to build in, and which optimizer to trust."""


@contextmanager
def _plain_errors(resumable: bool = False) -> Iterator[None]:
    """Turn what can go wrong into one line on standard error, and an exit status."""

    def stop(message: object, status: int) -> typer.Exit:
        print("".join(each if each.isprintable() else " " for each in str(message)), file=sys.stderr)
        return typer.Exit(status)

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        stop(f"Warning: {message}", 0)

    resume = " Finished work is kept: the same command resumes." * resumable
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("once", InputWarning)
            warnings.showwarning = show_warning
            yield
    except InputError as error:
        raise stop(f"Error: {error}", BAD_INPUT) from None
    except KeyboardInterrupt:
        raise stop(f"Interrupted.{resume}", INTERRUPTED) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
        raise stop(
            f"Error: {cause}.{resume}", BAD_INPUT if isinstance(error, PermissionError) else BROKEN_OFF
        ) from None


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
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the results that --out holds.")] = False,
) -> None:
    """Run a study, or resume it."""
    with _plain_errors(resumable=True):
        from optmaint.report import summaries, terminal
        from optmaint.study import runner, spec

        values = dict(map(spec.parse_assignment, assignments or []))
        values |= {key: value for key, value in (("solver.name", solver), ("seed", seed)) if value is not None}
        with terminal.progress_display() as progress:
            result = runner.execute(
                study, out, values, workers, scheduler, overwrite, always_store=True, progress=progress
            )
        if as_json:
            sys.stdout.writelines(result.json_pieces())
            for warning in summaries.summary_of(result).warnings:
                terminal.warn(warning)
        else:
            terminal.show(result["name"], summaries.summary_of(result))
        if not result.is_feasible:
            print(f"Error: {study}: no feasible solution. {result.fields.get('advice', '')}", file=sys.stderr)
        print(f"Results are in {result.folder}", file=sys.stderr)
    raise typer.Exit(0 if result.is_feasible else INFEASIBLE)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")]) -> None:
    """Copy the shipped studies to a folder, to start from."""
    with _plain_errors():
        from optmaint.study.shipped import copy_studies

        written, kept = copy_studies(folder)
    for path in kept:
        print(f"Kept your own {path}", file=sys.stderr)
    print(f"Wrote {len(written)} files to {folder}. Try: optmaint run {folder / 'lamps.toml'}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console with an old code page cannot show ± or ≤, which is no reason to lose the result.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    app(prog_name="optmaint")
