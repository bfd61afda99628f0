"""The options of a fit that had no effect. Those that depend on the kind of table are its reader's to tell."""

from collections.abc import Mapping

from optmaint.records.options import Options
from optmaint.records.summary import FitSummary
from optmaint.tables import Table
from optmaint.tables.unused import depends_on_order, unused_options


def unused_warnings(report: FitSummary, whole: Table, assets: Table | None, options: Options) -> list[str]:
    """A warning for each option that the finished fit did not use."""
    unused = _of_reading(whole, assets, options)
    if options.time_unit and not report.time_unit:
        unused["time_unit"] = 'the ages are taken as they stand; it converts dates, and records under "Age (hours)"'
    for role, header in options.columns.items():
        if (key := whole.key_for(header)) and (report.columns or {}).get(whole.headers[key]) == "not used":
            unused[role] = f"{whole.headers[key]!r} is not read in a table with these other columns"
    return [f"{key}: has no effect, since {reason}" for key, reason in unused.items()]


def _of_reading(whole: Table, assets: Table | None, options: Options) -> dict[str, str]:
    """An option for reading the records also holds for the table of assets, unless that has its own."""
    unused = unused_options(whole)
    if any(depends_on_order(str(each)) for each in (options.start, options.end)):
        unused.pop("dates", None)
    if assets is None:
        return unused
    own = options.assets if isinstance(options.assets, Mapping) and "table" in options.assets else {}
    in_assets = unused_options(assets)
    unused = {key: reason for key, reason in unused.items() if key == "sheet" or key in own or key in in_assets}
    return unused | {f"assets.{key}": reason for key, reason in in_assets.items() if key in own}
