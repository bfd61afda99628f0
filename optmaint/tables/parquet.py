"""The columns of a Parquet file."""

import json
from typing import Any

from optmaint.errors import InputError

MOST_CELLS = 50_000_000


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:4096]


def read_columns(content: bytes, most_rows: int) -> list[tuple[str, Any]]:
    """Each column's name and cells. Two columns may have one name."""
    import pyarrow
    from pyarrow import parquet, types

    try:
        # In the default nanoseconds, Spark's INT96 timestamps wrap round after 2262, and 9999-12-31 becomes 1816.
        file = parquet.ParquetFile(pyarrow.BufferReader(content), coerce_int96_timestamp_unit="us")
        if (rows := file.metadata.num_rows) > most_rows or rows * file.metadata.num_columns > MOST_CELLS:
            raise InputError(f"has more than the limit of {most_rows:,} rows or {MOST_CELLS:,} cells")
        table = file.read()
        fields = ((at, each) for at, each in enumerate(table.schema) if not each.name.startswith("__index_level_"))
        return [(each.name, _cells(each, table.column(at))) for at, each in fields if not types.is_nested(each.type)]
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"is a damaged Parquet file ({error})") from None


def _cells(field: Any, column: Any) -> Any:
    from pyarrow import types

    if frequency := _period_frequency(field):
        import pandas as pd

        counts = column.to_pylist()
        periods = {count: pd.Period(ordinal=count, freq=frequency) for count in set(counts) - {None}}
        return [periods.get(count) for count in counts]
    if types.is_integer(field.type) or types.is_floating(field.type) or types.is_timestamp(field.type):
        return column.to_numpy()
    if types.is_binary(field.type):  # Hive and Impala do not mark their text as such
        return [cell and cell.decode(errors="replace") for cell in column.to_pylist()]
    return column.to_pylist()


def _period_frequency(field: Any) -> str:
    """pandas stores periods as counts. Arrow knows that type only if pandas has registered it in this process."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return field.type.freq
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    return ""
