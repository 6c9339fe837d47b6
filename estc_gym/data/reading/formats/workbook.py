"""Excel's xlsx."""

import io

import pandas as pd

from estc_gym import _checks
from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells, headers
from estc_gym.data.reading.formats.unpacking import members
from estc_gym.data.reading.table import Table


def recognises(content: bytes) -> bool:
    return any(member.filename == "xl/workbook.xml" for member in members(content))


def read(content: bytes, options: TableOptions) -> Table:
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False)
    tables = [name for name, sheet in sheets.items() if min(sheet.shape) > 1]
    if not tables:
        raise ValueError("no sheet of the workbook has a table with rows below its header")
    if options.sheet is None and len(tables) > 1:
        raise ValueError(f"the workbook has {len(tables)} sheets with a table, {tables}; choose one with sheet=")
    sheet = sheets[tables[0] if options.sheet is None else _checks.one_of("sheet", str(options.sheet), sheets)]
    top = sheet.head(60 + (options.skip_rows or 0)).fillna("").map(cells.tidy).to_numpy().tolist()
    start, has_header = headers.find_header(top, options.header, options.skip_rows), options.header is not False
    notes = [f"skipped the {start} rows above the table"] if any(map(any, top[:start])) else []
    typed = sheet.mask(sheet == "").set_axis(sheet.index + 1).iloc[start + has_header :]
    decimal = options.decimal or cells.proven_decimal(c for c in typed.head(60).to_numpy().flat if isinstance(c, str))
    names = headers.column_names(top[start] if has_header else None, sheet.shape[1])
    return Table(typed.infer_objects(), names, notes, decimal, named_by_user=has_header)
