"""Unpacking folders and archives. The size limits are checked as the bytes arrive."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.limits import SizeBudget
from foliobench.markets.files.parquet import PARQUET, measure_parquet, merged, table_folder

ZIP = b"PK\x03\x04"
_PACKED = (".gz", ".bz2", ".xz", ".zip")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", *_PACKED)
_LEFTOVERS = (".", "__MACOSX", "~$", "_temporary")  # what systems, Excel and Spark leave behind
_MAX_LAYERS = 4  # a workbook in a .gz in a .zip in a .zip; an archive can also hold itself
_CHUNK = 2**18  # bytes that are read between two checks of the limits
_LZMA_CHUNK = 4096  # zipfile unpacks this many packed bytes at once, to 30 MB at most
_IN_MEMORY = 64_000_000  # a larger file waits on disk until it is known to fit the limits
# Formats, by their first bytes.
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_UNPACK, _SAVE = "Unpack it, and give the folder", "Save it as .xlsx, Parquet or CSV"
_UNSUPPORTED = {
    rb"(?s).{257}ustar[\0 ][0 ][0\0]": ("a tar archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", "Unpack it with unzstd"),
    rb"\xd0\xcf\x11\xe0": ("an old or an encrypted Excel file", _SAVE),
    rb"(?s)PK.{28}mimetype": ("an OpenDocument file", _SAVE),
    rb"ARROW1|FEA1": ("a Feather file", _SAVE),
    rb"\x89HDF": ("an HDF5 file", _SAVE),
    rb"\x80[\x02-\x05]": ("a pickle", f"Reading a pickle could run code. {_SAVE}"),
}

File = tuple[Path, bytes]


def unpacked(paths: Iterable[Path]) -> Iterator[File]:
    """Yield each file's path and bytes. The files in a .zip get paths as if it were a folder."""
    budget = SizeBudget()
    for path in paths:
        budget.source = f"{path}, with the files before it," if budget.size else str(path)
        members, tables = [path], defaultdict(list)
        if path.is_dir():
            names = [each.relative_to(path) for each in path.rglob("*") if each.is_file()]
            members = [path / name for name in _tables(path, map(str, names))]
        for member in members:
            for name, raw in _opened(member, file_chunks(member), budget):
                if raw.startswith(PARQUET) and (folder := table_folder(name.relative_to(path))):
                    tables[path / folder].append((name, raw))
                else:
                    yield name, raw
        for folder, parts in tables.items():
            yield folder, merged(folder, parts, budget)


def stem_of(path: Path) -> str:
    """Return the name of a file or a folder, without suffixes such as .csv.gz."""
    if path.is_dir():
        path = path.resolve() / "_"
        return path.parent.name.encode(errors="replace").decode()
    path = path.with_suffix("") if path.suffix.lower() in _PACKED else path
    return path.stem.encode(errors="replace").decode()


def file_chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            yield from iter(partial(file.read, _CHUNK), b"")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def zip_chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield all the bytes of an entry, even if its header states a smaller size."""
    entry = copy(archive.getinfo(name))
    entry.file_size, method = sys.maxsize, entry.compress_type
    if method == zipfile.ZIP_BZIP2:  # zipfile would unpack gigabytes in one step
        entry.compress_type = zipfile.ZIP_STORED
        del entry.CRC  # bzip2 has its own
    with archive.open(entry) as file:
        read = bz2.BZ2File(file).read if method == zipfile.ZIP_BZIP2 else file.read
        yield from iter(partial(read, _LZMA_CHUNK if method == zipfile.ZIP_LZMA else _CHUNK), b"")


def gathered(chunks: Iterable[bytes]) -> bytes:
    """Join the chunks. A large file is kept on disk until the last chunk has arrived."""
    with SpooledTemporaryFile(_IN_MEMORY) as file:
        for chunk in chunks:
            file.write(chunk)
        file.seek(0)
        return file.read()


def measured_text(chunks: Iterable[bytes], budget: SizeBudget) -> Iterator[bytes]:
    """Pass the chunks on, and count their cells by the separators outside quotation marks."""
    is_quoted = False
    for chunk in chunks:
        bare = chunk
        if is_quoted or b'"' in chunk:
            letters = np.frombuffer(chunk, np.uint8)
            inside = np.logical_xor.accumulate(letters == ord('"')) ^ is_quoted
            bare, is_quoted = letters[~inside].tobytes(), inside[-1:].any().item()
        lines = bare.count(b"\n") or bare.count(b"\r")
        counts = (bare.count(each) for each in b";|\t," if each in bare)
        separators = next((count for count in counts if 2 * count > lines), 0)
        words = len(bare.split()) if not separators and b" " in bare else 0
        budget.spend(size=len(chunk), cells=max(lines + separators, words))
        yield chunk


def measured_packed(chunks: Iterable[bytes], budget: SizeBudget) -> Iterator[bytes]:
    for chunk in chunks:
        budget.spend(packed=len(chunk))
        yield chunk


@contextmanager
def reporting_damage(problem: str) -> Iterator[None]:
    """Turn the errors of a damaged archive into an InputError that begins with `problem`."""
    try:
        yield
    except InputError:
        raise
    except (
        *(OSError, EOFError, RuntimeError, ValueError),
        *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    ) as error:
        raise InputError(f"{problem}: {str(error) or 'it is cut short'}") from None


def _tables(path: Path, names: Iterable[str]) -> list[str]:
    tables = [
        name
        for name in sorted(names, key=Path)
        if name.lower().endswith(_TABLES)
        and not any(part.startswith(_LEFTOVERS) for part in Path(name).parts)
    ]
    if not tables:
        raise InputError(f"{path} has no file whose name ends in one of {', '.join(_TABLES)}")
    return tables


def _opened(
    path: Path, chunks: Iterator[bytes], budget: SizeBudget, layers: int = 0
) -> Iterator[File]:
    with reporting_damage(f"{path} cannot be unpacked, and may be damaged"):
        head = next(chunks, b"")
        chunks = chain([head], chunks)
        for mark, (what, remedy) in _UNSUPPORTED.items():
            if re.match(mark, head):
                raise InputError(f"{path} is {what}, which foliobench does not read. {remedy}")
        opener = next((each for mark, each in _COMPRESSED.items() if re.match(mark, head)), None)
        if not (opener or head.startswith((ZIP, PARQUET))):
            yield path, gathered(measured_text(chunks, budget))
            return
        if layers == _MAX_LAYERS:
            raise InputError(f"{path} is packed more than {layers} times over. Unpack it first")
        raw = gathered(measured_packed(chunks, budget))
        if opener:
            read = partial(opener(io.BytesIO(raw)).read, _CHUNK)
            yield from _opened(path, iter(read, b""), budget, layers + 1)
        elif head.startswith(PARQUET):
            measure_parquet(str(path), raw, budget)
            yield path, raw
        else:
            yield from _from_zip(path, raw, budget, layers + 1)


def _from_zip(path: Path, raw: bytes, budget: SizeBudget, layers: int) -> Iterator[File]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [each.filename for each in archive.infolist() if not each.is_dir()]
    is_workbook = "[Content_Types].xml" in names or path.suffix.lower() == ".xlsx"
    if not is_workbook and len(names) != 1:
        names = _tables(path, names)
    # Refuse it at once if its stated sizes are too large. Only the real sizes are counted.
    copy(budget).spend(size=sum(archive.getinfo(name).file_size for name in names))
    for name in names:
        chunks = zip_chunks(archive, name)
        if is_workbook:
            for chunk in chunks:  # <c> is a cell, and <si> a text that cells share
                budget.spend(size=len(chunk), cells=max(chunk.count(b"<c"), chunk.count(b"<si")))
        else:
            yield from _opened(path / name.lstrip("/"), chunks, budget, layers)
    if is_workbook:
        yield path, raw
