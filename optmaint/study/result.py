"""A result as users and folders get it: the JSON form of any kind's typed result."""

import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from optmaint import tables
from optmaint.errors import InputError, in_place
from optmaint.problem import Labels, Problem, Solution
from optmaint.problem.output.solution import row_of
from optmaint.problem.space.stored_choices import StoredChoices
from optmaint.serialization import Json, plain, read, restored
from optmaint.study.entries import Entry, Lazy, Row, StudyResult
from optmaint.study.running.own_files import OwnFiles
from optmaint.study.running.store import FORMAT, read_run
from optmaint.tables.writing import merged_keys

if TYPE_CHECKING:
    import pandas as pd

R = TypeVar("R", bound=StudyResult)
_MOST_HELD = 50_000  # solutions. More are made again whenever they are read


@dataclass(repr=False)
class Result:
    """A finished study, as `run_study`, `pareto_front`, `compare` and `load_result` return it.

    `result[key]` reads a field of `result.json`, such as "kind", a fleet's "totals" or a race's "standings".

    Parameters
    ----------
    fields : dict
        The fields of `result.json` but its solutions, with infinity as "never".
    entries : sequence of dict
        The solutions, as `result.json` has them. `solutions` gives them as objects.
    details : dict, optional
        The data of the report's figures.
    run : dict, optional
        The seed, the library versions and the study's text, if the study was stored.
    folder : Path, optional
        The results folder, if the study was stored.

    Examples
    --------
    >>> import optmaint as om
    >>> life = {"distribution": "weibull", "shape": 4, "scale": 300}
    >>> model = {"kind": "age", "lifetime": life, "cost_failure": 500, "cost_preventive": 30}
    >>> result = om.run_study({"model": model, "sweep": {"model.cost_failure": [100, 500]}})
    >>> result["kind"], result.is_feasible, result.solutions[0].case
    ('sweep', True, {'model.cost_failure': 100})
    """

    fields: dict[str, Any]
    entries: Sequence[Json]
    details: dict[str, Any] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)  # the seed, the versions and the study's text
    folder: Path | None = None
    # In the program that ran the study: the user's own objects among the choices, which the entries have as JSON.
    _choices: StoredChoices = field(default=StoredChoices({}), init=False, compare=False)

    @classmethod
    def of(cls, name: str, found: StudyResult, problem: Problem | None = None) -> "Result":
        goals = (
            {each.metric: "minimize" if each.sign > 0 else "maximize" for each in problem.objectives} if problem else {}
        )
        header = {"format": FORMAT, "name": name, "objectives": goals, "labels": plain((problem or found).labels)}
        (fields, details), rows = found.to_json(), found.solutions
        entries = Lazy(lambda place: rows[place].to_json(), len(rows))
        is_large = isinstance(rows, Lazy) and len(rows) > _MOST_HELD
        result = cls(header | fields, entries if is_large else list(entries), details)
        if problem and problem.is_own:
            result.details["has_plans"], result._choices = problem.is_structured, problem.space.stored_choices
        return result

    def _decisions(self, entry: Json) -> dict[str, Any]:
        return self._choices.original(restored(entry["decisions"]))

    def typed(self, kind: type[R]) -> R:
        found = read(kind, self.fields | {"details": self.details})
        found.objectives, found.labels = self["objectives"], Labels(**self["labels"])
        found.solutions = Lazy(functools.cache(lambda place: read(Entry, self.entries[place])), len(self.entries))
        return found

    def __getitem__(self, key: str) -> Any:
        return self.entries if key == "solutions" else self.fields[key]

    def __repr__(self) -> str:
        return f"<Result {self.fields['name']!r}, {len(self.entries):,} solutions: {self.fields.get('advice', '')}>"

    @property
    def solutions(self) -> list[Solution]:
        """One solution for a plain study, or one for each sweep case, front point, fleet row, or solver and repeat."""
        keys = ("solver", "status", "metrics", "stderr", "findings", "advice", "case", "evaluations")
        return [
            Solution(decisions=self._decisions(entry), **{key: entry[key] for key in keys if key in entry})
            for entry in self.entries
        ]

    def parts(self) -> Iterator[tuple[dict[str, Any], "Result"]]:
        """Split a swept race, front or fleet, whose kind is "series", into its cases.

        Yields
        ------
        case : dict
            The swept values, by key.
        result : Result
            The race, front or fleet of that case.

        Examples
        --------
        >>> import optmaint as om
        >>> life = {"distribution": "weibull", "shape": 4, "scale": 300}
        >>> model = {"kind": "age", "lifetime": life, "cost_failure": 500, "cost_preventive": 30}
        >>> front = {"decisions": {"age": [60, 120, 180]}, "minimize": ["cost_rate", "failure_frequency"]}
        >>> result = om.run_study({"model": model, "sweep": {"model.cost_failure": [100, 500]}, **front})
        >>> [(case["model.cost_failure"], len(part.solutions)) for case, part in result.parts()]
        [(100, 3), (500, 2)]
        """
        start, common = 0, {key: value for key, value in self.fields.items() if key not in ("parts", "fits")}
        for part, details in zip(self.fields["parts"], self.details.get("parts") or itertools.repeat({}), strict=False):
            entries = [
                entry | {"case": {key: value for key, value in entry["case"].items() if key not in part["case"]}}
                for entry in self.entries[start : start + part["count"]]
            ]
            yield part["case"], Result(common | part, entries, details)
            start += part["count"]

    @property
    def is_feasible(self) -> bool:
        """False only if there are solutions, and every one is infeasible."""
        return not self.entries or any(entry["status"] != "infeasible" for entry in self.entries)

    def to_frame(self) -> "pd.DataFrame":
        """The solutions as a table.

        Returns
        -------
        DataFrame
            One row for each solution, with the columns of `solutions.csv`. "Never" is infinity.

        Examples
        --------
        >>> import optmaint as om
        >>> life = {"distribution": "weibull", "shape": 4, "scale": 300}
        >>> model = {"kind": "age", "lifetime": life, "cost_failure": 500, "cost_preventive": 30}
        >>> result = om.run_study({"model": model, "sweep": {"model.cost_failure": [100, 500]}})
        >>> result.to_frame()["age"].round().tolist()
        [185.0, 115.0]
        """
        import pandas as pd

        rows = [row_of(entry | {"decisions": self._decisions(entry)}) for entry in self.entries]
        return pd.DataFrame(rows, columns=merged_keys(rows))

    def json_pieces(self) -> Iterator[str]:
        """`result.json`, one solution a line, so that a fleet of a million never stands in memory as one text."""
        encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
        yield json.dumps(self.fields, indent=2, allow_nan=False).removesuffix("\n}") + ',\n  "solutions": ['
        for place, entry in enumerate(self.entries):
            yield f"{',' * (place > 0)}\n    {encode(entry)}"
        yield "\n  ]\n}\n"

    def write(
        self, folder: str | Path, found: StudyResult | Sequence[Row] = (), *, trials: Sequence[Row] = ()
    ) -> "Result":
        """Write `result.json`, `details.json` and the CSV tables into a folder. `write_report` adds the report.

        Parameters
        ----------
        folder : str or Path
            Where to write. It is made if need be, and becomes this result's `folder`.
        found : sequence of dict, default ()
            The same as `trials`, by position. A running study passes the typed result that holds them.
        trials : sequence of dict, default ()
            The rows of `trials.csv`, each a dictionary by column. Without any, that file is not written.

        Returns
        -------
        Result
            This result.

        Examples
        --------
        >>> import tempfile
        >>> import optmaint as om
        >>> life = {"distribution": "weibull", "shape": 4, "scale": 300}
        >>> model = {"kind": "age", "lifetime": life, "cost_failure": 500, "cost_preventive": 30}
        >>> with tempfile.TemporaryDirectory() as out:
        ...     sorted(path.name for path in om.run_study({"model": model}).write(out).folder.glob("*.csv"))
        ['solutions.csv']
        """
        folder, samples = Path(folder), found.samples if isinstance(found, StudyResult) else []
        trials = trials or (found.trials if isinstance(found, StudyResult) else found)
        folder.mkdir(parents=True, exist_ok=True)
        self.run, self.folder = _run_record(folder) if read_run(folder) else self.run, folder
        files, columns = OwnFiles(folder), merged_keys(row_of(each.to_json()) for each in samples) or None
        if self.entries:
            files.write("solutions.csv", tables.csv_lines(map(row_of, self.entries), columns))
        for name, rows in (("trials", trials), ("forecast", self.fields.get("forecast", {}).get("periods"))):
            if rows:
                files.write(f"{name}.csv", tables.csv_lines(rows))
        files.write("details.json", json.dumps(self.details, allow_nan=False))
        # Last, because its presence says that the study has finished.
        files.write("result.json", self.json_pieces())
        return self


def _run_record(folder: Path) -> dict[str, Any]:
    study = folder / "study.toml"
    return (read_run(folder) or {}) | {"study": study.read_text(encoding="utf-8") if study.exists() else ""}


def load_result(folder: str | Path) -> Result:
    """Read the result that a finished study left in a folder. None of the study's code is run.

    Parameters
    ----------
    folder : str or Path
        A results folder, from this version of optmaint or an earlier one.

    Returns
    -------
    Result
        The study's solutions, and the other fields of its `result.json`.

    Raises
    ------
    InputError
        If the folder holds no result, or one that is unfinished, damaged or of a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import optmaint as om
    >>> life = {"distribution": "weibull", "shape": 4, "scale": 300}
    >>> model = {"kind": "age", "lifetime": life, "cost_failure": 500, "cost_preventive": 30}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = om.run_study({"model": model}).write(out)
    ...     om.load_result(out).solutions[0].status
    'optimal'
    """
    folder = Path(folder)
    with in_place(folder):
        if not (folder / "result.json").is_file():
            unfinished = read_run(folder) is not None
            raise InputError(
                "holds an unfinished study; run it again to resume" if unfinished else "is no results folder"
            )
        try:
            fields = json.loads((folder / "result.json").read_bytes())
            details = json.loads(path.read_bytes()) if (path := folder / "details.json").exists() else {}
            if fields["format"] > FORMAT:
                raise InputError(f"has format {fields['format']}, from a newer optmaint; upgrade to read it")
            return Result(fields, fields.pop("solutions"), details, _run_record(folder), folder)
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise InputError(f"has a damaged result ({error!r}); run the study again to rebuild it") from None
