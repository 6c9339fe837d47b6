"""Bytes, DataFrames and arrays -> a `Table` of cells as they were written: formats, headers and junk rows."""
