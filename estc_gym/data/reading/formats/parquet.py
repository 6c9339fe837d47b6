"""Parquet."""

import io

from estc_gym.data.options import TableOptions
from estc_gym.data.reading.in_memory import from_frame
from estc_gym.data.reading.table import Table


def recognises(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content


def read(content: bytes, options: TableOptions) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(i) for i in range(file.metadata.num_row_groups)]
        chunks = (group.column(i) for group in groups for i in range(group.num_columns))
        options.check_unpacked(sum(max(one.total_uncompressed_size, 4 * one.num_values) for one in chunks))
        stored = file.read()
        while any(pa.types.is_struct(field.type) for field in stored.schema):
            stored = stored.flatten()
        frame = stored.to_pandas(integer_object_nulls=True)  # as floats, long ids would merge
    except pa.ArrowException as error:
        raise ValueError(f"this Parquet file is damaged or cut short: {error}") from error
    return from_frame(frame, options, index_is_data=True)
