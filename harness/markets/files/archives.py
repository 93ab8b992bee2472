"""The files in a folder, a .zip or a .gz. The size limit is on all that they unpack to."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from foliobench.errors import InputError
from foliobench.markets.files import limits
from foliobench.markets.text import read_bytes

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".zip")

File = tuple[Path, bytes]


def unpacked(paths: Iterable[Path]) -> Iterator[File]:
    """A file inside a .zip has the path that it would have in a folder of that name."""
    room = limits.MAX_BYTES
    for path in paths:
        members = (
            [
                each
                for each in sorted(path.rglob("*"))
                if _is_table(each.relative_to(path)) and each.is_file()
            ]
            if path.is_dir()
            else [path]
        )
        if not members:
            raise InputError(f"{path} holds no file that ends in {', '.join(_TABLES)}")
        for member in members:
            for file in _opened(member, read_bytes(member, limits.MAX_BYTES), room):
                room -= len(file[1])
                if room < 0:
                    raise InputError(
                        f"{path} unpacks to more than {limits.MAX_BYTES // 10**6:,} MB, the limit"
                    )
                yield file


def stem_of(path: Path) -> str:
    if path.is_dir():
        path = path.resolve() / "_"
        return path.parent.name.encode(errors="replace").decode()
    path = path.with_suffix("") if path.suffix.lower() in (".gz", ".zip") else path
    return path.stem.encode(errors="replace").decode()


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLES and not any(
        part.startswith((".", "__MACOSX", "~$")) for part in path.parts
    )


def _opened(path: Path, raw: bytes, room: int) -> Iterator[File]:
    def bounded(file: IO[bytes] | gzip.GzipFile) -> bytes:
        with file:
            return file.read(room + 1)

    try:
        if raw.startswith(b"\x1f\x8b"):
            yield path, bounded(gzip.GzipFile(fileobj=io.BytesIO(raw)))
        elif raw.startswith(b"PK") and path.suffix.lower() == ".zip":
            archive = zipfile.ZipFile(io.BytesIO(raw))
            names = sorted(each.filename for each in archive.infolist() if not each.is_dir())
            tables = names if len(names) == 1 else [name for name in names if _is_table(Path(name))]
            if not tables:
                raise InputError(f"{path} holds no file that ends in {', '.join(_TABLES)}")
            for name in tables:
                yield path / name.lstrip("/"), bounded(archive.open(name))
        else:
            yield path, raw
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be unpacked: {error}") from None
