"""The columns of a Parquet file."""

from typing import Any

from optmaint.errors import InputError

MOST_CELLS = 50_000_000


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:4096]


def read_columns(content: bytes, most_rows: int) -> dict[str, Any]:
    import pyarrow
    from pyarrow import parquet, types

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(content))
        if (rows := file.metadata.num_rows) > most_rows or rows * file.metadata.num_columns > MOST_CELLS:
            raise InputError(f"has more than the limit of {most_rows:,} rows or {MOST_CELLS:,} cells")
        table = file.read()
        return {
            name: column.to_numpy()
            if types.is_integer(kind := column.type) or types.is_floating(kind) or types.is_timestamp(kind)
            else column.to_pylist()
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not name.startswith("__index_level_") and not types.is_nested(column.type)
        }
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"is a damaged Parquet file ({error})") from None
