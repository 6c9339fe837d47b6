"""gzip, bzip2, xz and zip, within a limit on the unpacked size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from estc_gym.data.options import TableOptions

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_CHUNK, _MOST_HELD = 2**22, 2**27
_NOT_DATA = re.compile(r"(?i)^(\.|readme|licen[cs]e|index$|thumbs\.db)|\.(names|md|pdf|info)$")


def members(content: bytes) -> list[zipfile.ZipInfo]:
    """Those of a zip archive; none if this is not one."""
    return zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(b"PK\x03\x04") else []


def check_archive(content: bytes, options: TableOptions) -> None:
    """zipfile never yields more than a member declares. Workbooks and npz files are archives too."""
    options.check_unpacked(sum(member.file_size for member in members(content)))


def unpack(content: bytes, options: TableOptions, notes: list[str]) -> bytes | None:
    """None if it is not packed."""
    if packed := members(content):
        return _only_table(content, packed, options, notes)
    opener = next((opener for start, opener in _OPENERS.items() if re.match(start, content)), None)
    return None if opener is None else _read_within_limit(lambda: opener(io.BytesIO(content)), options)


@contextmanager
def damage_explained() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError) as error:  # all from bytes in memory
        raise ValueError(f"the file is damaged or cut short: {error}") from error


def _read_within_limit(reopen: Callable[[], Any], options: TableOptions) -> bytes:
    """A large stream is measured before it is kept, so that refusing it takes little memory."""
    chunks, size = list[bytes](), 0
    with reopen() as stream:
        while chunk := stream.read(_CHUNK):
            options.check_unpacked(size := size + len(chunk))
            chunks = [*chunks, chunk] if size <= _MOST_HELD else []
    if size <= _MOST_HELD:
        return b"".join(chunks)
    with reopen() as stream:
        return stream.read(size)


def _only_table(content: bytes, packed: list[zipfile.ZipInfo], options: TableOptions, notes: list[str]) -> bytes:
    files = [one for one in packed if not one.is_dir() and not one.filename.startswith("__MACOSX")]
    tables = [one for one in files if not _NOT_DATA.search(PurePosixPath(one.filename).name)] or files
    if len(tables) != 1:
        names = ", ".join(repr(one.filename) for one in tables[:8])
        raise ValueError(f"this zip archive has {len(tables)} files ({names}); unpack the one that you mean")
    if tables[0].flag_bits & 1:
        raise ValueError("this zip archive has a password; unpack it")
    notes.append(f"read {tables[0].filename!r} from the zip archive")
    try:
        return _read_within_limit(lambda: zipfile.ZipFile(io.BytesIO(content)).open(tables[0]), options)
    except NotImplementedError as error:
        raise ValueError(f"this zip archive cannot be read ({error}); unpack it") from error
