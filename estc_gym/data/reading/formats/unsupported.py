"""Formats that are not read, named so that the user knows what to do."""

import re

_TO_CSV = "convert it to CSV or Parquet"
_KNOWN = {
    rb"\xd0\xcf\x11\xe0": ("an old .xls workbook, or an encrypted one", "save it as xlsx or CSV"),
    rb"MATLAB 7\.3": ("a MATLAB 7.3 file, which is HDF5", "save it with -v7, or as CSV"),
    rb"\x89HDF\r\n": ("an HDF5 file", "convert it to Parquet or npz"),
    rb"\x80[\x02-\x05]": (
        "a Python pickle, which could run code",
        "load it yourself and pass the data, or save it as Parquet",
    ),
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file (rds or RData)", "save it as CSV with write.csv"),
    rb"SQLite format 3\0": ("an SQLite database", "export the table as CSV"),
    rb"ARROW1\0|FEA1\0": ("a Feather or Arrow file", _TO_CSV),
    rb"ORC[\0-\x1f]": ("an ORC file", _TO_CSV),
    rb"Obj\x01": ("an Avro file", _TO_CSV),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": ("a Stata file", _TO_CSV),
    rb"\$FL[23]@": ("an SPSS file", _TO_CSV),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _TO_CSV),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _TO_CSV),
    rb"\0\0[\x08-\x0e][\x01-\x04]\0": ("an IDX file, as MNIST's are", "convert it to npz"),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7z or RAR archive", "unpack it"),
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|\x1f\x9d": (
        "compressed with Zstandard, LZ4 or compress",
        "unpack it, or use gzip",
    ),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", "unpack it"),
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": ("an OpenDocument file", "save it as xlsx or CSV"),
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a PDF file or a picture", "give the table itself, as CSV"),
    rb"%%MatrixMarket": ("a Matrix Market file", "read it with scipy.io.mmread, or convert it to svmlight or npz"),
    rb"(?i)\s*<(\?xml|!doctype|html|table)[\s>]": ("XML or HTML", _TO_CSV),
    rb"version https://git-lfs": ("a Git LFS pointer, not the data", "fetch it with git lfs pull"),
}


def refuse(content: bytes) -> None:
    for start, (name, advice) in _KNOWN.items():
        if re.match(start, content[:1024]):
            raise ValueError(f"this is {name}, and is not read; {advice}")
