"""Tables in Parquet files."""

from collections.abc import Collection, Iterator, Sequence

from underlay.importing.notes import refusal
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.readers.records import Record, read_records
from underlay.importing.readers.table import Table

BATCH_ROWS = 4096


def read_parquet(file: File, wanted: Sequence[str], levels: Collection[str]) -> Table:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise refusal(
            f"{file.name} is a Parquet file. Reading it needs pyarrow, which is in Underlay's "
            "`parquet` extra: pip install pyarrow. Or export it as CSV."
        ) from None

    def records() -> Iterator[Record]:
        with damage_reported(file.name, "Parquet"):
            parquet = ParquetFile(file.stream, pre_buffer=False)
            for group in range(parquet.num_row_groups):  # one is in memory at a time
                file.check_inflated(parquet.metadata.row_group(group).total_byte_size)
                for batch in parquet.iter_batches(BATCH_ROWS, [group], use_threads=False):
                    yield from batch.to_pylist()

    return read_records(file.name, "Parquet", records, wanted, levels)
