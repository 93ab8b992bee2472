"""Reading Parquet files, and folders of them that hold one table."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from foliobench.errors import InputError
from foliobench.markets.files.limits import SizeBudget

PARQUET = b"PAR1"
_PART = re.compile(r"part[-._]\d")  # as Spark, Dask and Arrow name the pieces of a table
_BATCH_BYTES = 64_000_000  # the most text that is unpacked at once, only to be measured


def parquet_frame(source: str, raw: bytes) -> Any:
    with _arrow(source) as arrow:
        return arrow.parquet.ParquetFile(io.BytesIO(raw)).read(use_pandas_metadata=True).to_pandas()


def measure_parquet(source: str, raw: bytes, budget: SizeBudget) -> None:
    """Count the file against the limits. A shared value counts each time that it is used."""
    with _arrow(source) as arrow:
        about = arrow.parquet.read_metadata(io.BytesIO(raw))
        groups, texts = list(map(about.row_group, range(about.num_row_groups))), []
        for at, column in enumerate(about.schema):
            pieces = [group.column(at) for group in groups]
            cells = max(about.num_rows, sum(each.num_values for each in pieces))  # more, in lists
            size = max(cells * column.length, sum(each.total_uncompressed_size for each in pieces))
            budget.spend(size=size, cells=cells)
            if column.physical_type == "BYTE_ARRAY":
                is_delta = any("DELTA_BYTE_ARRAY" in each.encodings for each in pieces)
                texts.append((column.path, size, is_delta))
        if not texts:
            return
        plain = arrow.parquet.ParquetFile(io.BytesIO(raw), metadata=about)
        coded = arrow.parquet.ParquetFile(
            io.BytesIO(raw), metadata=about, read_dictionary=[name for name, _, _ in texts]
        )
        for name, size, is_delta in texts:
            budget.spend(size=-size)
            # Arrow cannot read delta encoding as a dictionary. No value is longer than `size`.
            batches = (
                plain.iter_batches(max(_BATCH_BYTES // size, 1), columns=[name])
                if is_delta
                else coded.iter_batches(columns=[name])
            )
            for batch in batches:
                budget.spend(size=sum(_text_bytes(arrow, each) for each in batch.columns))


def table_folder(inner: Path) -> Path | None:
    """Return the folder of the partitioned table that this file belongs to, or None."""
    for at, folder in enumerate(inner.parent.parts):
        if "=" in folder:
            return Path(*inner.parts[:at])
    return inner.parent if _PART.match(inner.name) else None


def merged(folder: Path, parts: list[tuple[Path, bytes]], budget: SizeBudget) -> bytes:
    """Join the parts into one file. A folder name such as ticker=ASH becomes a column."""
    with _arrow(str(folder)) as arrow:
        tables, file = [], io.BytesIO()
        for path, raw in parts:
            table = arrow.parquet.ParquetFile(io.BytesIO(raw)).read()
            for name in path.parent.relative_to(folder).parts:
                key, _, value = map(unquote, name.partition("="))
                if value and key not in table.column_names:
                    budget.spend(size=len(value) * len(table), cells=len(table))
                    value = value.removeprefix("__HIVE_DEFAULT_PARTITION__")  # a missing key
                    table = table.append_column(key, arrow.repeat(value, len(table)))
            tables.append(table)
        whole = arrow.concat_tables(tables, promote_options="permissive")
        arrow.parquet.write_table(whole, file)
        return file.getvalue()


def _text_bytes(arrow: Any, values: Any) -> int:
    while values.type.num_fields:
        values = values.field(0) if arrow.types.is_struct(values.type) else values.values
    if not arrow.types.is_dictionary(values.type):
        return int(values.nbytes)
    lengths = arrow.compute.binary_length(values.dictionary)
    return int(lengths.take(values.indices).sum().as_py() or 0)


@contextmanager
def _arrow(source: str) -> Iterator[Any]:
    try:
        import pyarrow.compute
        import pyarrow.parquet
    except ImportError:
        message = f"{source} is a Parquet file. To read it, install foliobench[parquet]"
        raise InputError(message) from None
    try:
        yield pyarrow
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source} cannot be read as Parquet: {error}") from None
