"""Archives, and the limits on size. Oversized files are loaded by one child under a memory cap."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import struct
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from foliobench import load_market
from foliobench.errors import InputError
from foliobench.markets.files.sheet import parse_sheet
from foliobench.markets.text import read_text
from foliobench.options import ReadOptions

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

MB = 10**6
METHODS = {
    "stored": zipfile.ZIP_STORED,
    "deflate": zipfile.ZIP_DEFLATED,
    "bzip2": zipfile.ZIP_BZIP2,
    "lzma": zipfile.ZIP_LZMA,
}
PRICES = pd.DataFrame(
    100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (60, 3)).cumsum(axis=0)),
    pd.bdate_range("2020-01-01", periods=60, name="date"),
    ["ASH", "ELM", "OAK"],
)
CSV = PRICES.to_csv().encode()
LONG = PRICES.melt(var_name="ticker", value_name="close", ignore_index=False).reset_index()

# A file in the folder `small` meets limits of 2 MB and 100,000 cells, and any other the real ones.
CHILD = """
import json, resource, sys
from pathlib import Path
import openpyxl, pandas, pyarrow.compute, pyarrow.parquet
from foliobench import load_market
from foliobench.markets.files import limits

pyarrow.set_memory_pool(pyarrow.system_memory_pool())  # the default reserves a gigabyte
pyarrow.set_cpu_count(1)
root, real, said = Path(sys.argv[1]), (limits.MAX_BYTES, limits.MAX_CELLS), {}
load_market(root / "ordinary.parquet")
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 250 * 10**6,) * 2)
for name in sys.argv[2:]:
    limits.MAX_BYTES, limits.MAX_CELLS = (2 * 10**6, 10**5) if "small/" in name else real
    try:
        said[name] = f"read {load_market(root / name).size} assets"
    except Exception as error:
        said[name] = f"{type(error).__name__}: {error}"[:500]
print(json.dumps(said))
"""
ASSETS, CELLS, BYTES = "the limit is 10,000", "more than 40,000,000 cells", "more than 500 MB"
FEW_CELLS, FEW_BYTES = "more than 100,000 cells", "more than 2 MB"


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, raw in files.items():
            archive.writestr(name, raw)
    return file.getvalue()


def restated(raw, size, method=None):
    """A zip whose directory states another size, or another method, for its last entry."""
    changed, at = bytearray(raw), raw.rindex(b"PK\x01\x02")
    struct.pack_into("<I", changed, at + 24, size)
    if method:
        struct.pack_into("<H", changed, at + 10, method)
    return bytes(changed)


def workbook(rows, strings=""):
    openpyxl.Workbook().save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    files["[Content_Types].xml"] = files["[Content_Types].xml"].replace(
        "</Types>", f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    )
    files["xl/sharedStrings.xml"] = f"<sst {space}>{strings}</sst>"
    del files[page := "xl/worksheets/sheet1.xml"]
    return zipped(files | {page: f"<worksheet {space}><sheetData>{rows}</sheetData></worksheet>"})


def parquet(columns, **options):
    pq.write_table(pa.table(columns), file := io.BytesIO(), store_schema=False, **options)
    return file.getvalue()


def npz(shape, kind="<f8", padding=0):
    """Only the headers: the arrays must never be asked for."""
    header = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return zipped(dict.fromkeys(["means.npy", "covariance.npy"], file.getvalue() + bytes(padding)))


def pard(size, matrix=b""):
    files = {"a.txt": f"{size}\n" + "0.1 0\n" * size, "a.rho": "0.1", "a.bds": "0 1\n" * size}
    return {name: text.encode() for name, text in files.items()} | {"a.mat": matrix}


def repeated(text, times):
    return pa.DictionaryArray.from_arrays(np.zeros(times, np.int32), [text])


def wide(assets):
    frame = pd.concat([PRICES.ASH[:4]] * assets, axis=1)
    return frame.set_axis([f"A{at}" for at in range(assets)], axis=1).to_csv().encode()


def letters(megabytes):
    return b"x" * int(megabytes * MB)


def two(suffix, raw):
    return {f"a{suffix}": raw, f"b{suffix}": raw}


# By name: the complaint, and what makes the file, or the files of the folder.
OVERSIZED = {
    "assets.csv": (ASSETS, lambda: wide(10_001)),
    "assets.npz": (ASSETS, lambda: npz((10_001,))),
    "assets/a.txt": (ASSETS, lambda: pard(10_001)),
    "one-line.csv": (CELLS, lambda: b"1," * 41 * MB),
    "empty-cells.csv.gz": (CELLS, lambda: gzip.compress((b"," * 999 + b"\n") * 1000) * 41),
    "empty-lines.csv.gz": (CELLS, lambda: gzip.compress(b"\n" * MB) * 41),
    "bytes.csv.gz": (BYTES, lambda: gzip.compress(letters(1)) * 501),
    "stated.zip": (BYTES, lambda: restated(zipped({"a.csv": CSV}), 501 * MB)),
    "stated.xlsx": (BYTES, lambda: restated(workbook(""), 501 * MB)),
    "far-right.xlsx": (CELLS, lambda: workbook('<row><c r="XFD1"><v>1</v></c></row>' * 2500)),
    "far-down.xlsx": ("1,048,576 rows", lambda: workbook('<row r="2000000"><c><v>1</v></c></row>')),
    "shared-text.xlsx": (
        BYTES,
        lambda: workbook('<row><c t="s"><v>0</v></c></row>' * 600, f"<si><t>{'x' * MB} </t></si>"),
    ),
    "dictionary.parquet": (BYTES, lambda: parquet({"a": repeated("x" * 10_000, 60_000)})),
    "list-of-text.parquet": (
        BYTES,
        lambda: parquet({"a": pa.ListArray.from_arrays([0, 600], repeated("x" * MB, 600))}),
    ),
    "runs.parquet": (CELLS, lambda: parquet({f"a{at}": pa.nulls(MB) for at in range(41)})),
    "cells.npz": (CELLS, lambda: npz((7000, 7000), "<f4")),
    "bytes.npz": (BYTES, lambda: npz((400, 400), "<U1000")),
    "cells/a.txt": ("the limit is 40,000,000", lambda: pard(7000)),
    "small/bytes.csv": (FEW_BYTES, lambda: letters(3)),
    "small/quoted.csv": (FEW_CELLS, lambda: b'"1";"2"\n' * 60_000),
    "small/blanks.txt": (FEW_CELLS, lambda: b"1  2\n" * 60_000),
    "small/bytes.csv.bz2": (FEW_BYTES, lambda: bz2.compress(letters(1)) * 600),
    "small/bytes.csv.xz": (FEW_BYTES, lambda: lzma.compress(letters(1)) * 600),
    **{
        f"small/false-{name}.zip": (
            FEW_BYTES,
            lambda method=method: restated(zipped({"a.csv": letters(3)}, method), 100),
        )
        for name, method in METHODS.items()
    },
    "small/one-step.zip": (
        FEW_BYTES,
        lambda: restated(zipped({"a.csv": bz2.compress(letters(1)) * 600}, 0), 100, 12),
    ),
    "small/nested.zip": (
        FEW_BYTES,
        lambda: zipped({"a.zip": zipped({"a.csv.gz": gzip.compress(letters(1)) * 600})}),
    ),
    "small/padded.gz": (FEW_BYTES, lambda: gzip.compress(CSV) + bytes(3 * MB)),
    "small/false.xlsx": (FEW_BYTES, lambda: restated(workbook(" " * 3 * MB), 100)),
    "small/strings.xlsx": (FEW_CELLS, lambda: workbook("", "<si/>" * 110_000)),
    "small/padded.npz": (FEW_BYTES, lambda: npz((2,), padding=3 * MB)),
    "small/list.parquet": (FEW_CELLS, lambda: parquet({"a": [[0] * 110_000]})),
    "small/fixed.parquet": (
        FEW_BYTES,
        lambda: parquet({"a": pa.array([b"x" * 1000] * 3000, pa.binary(1000))}),
    ),
    "small/delta.parquet": (
        FEW_BYTES,
        lambda: parquet(
            {"a": ["x" * 1000] * 3000}, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
        ),
    ),
    "small/matrix/a.txt": (FEW_CELLS, lambda: pard(2, b"1 " * 110_000)),
    "small/csv-bytes": (FEW_BYTES, lambda: two(".csv", letters(1.5))),
    "small/csv-cells": (FEW_CELLS, lambda: two(".csv", b"1,2\n" * 30_000)),
    "small/workbooks": (FEW_CELLS, lambda: two(".xlsx", workbook("<c/>" * 60_000))),
    "small/parquets": (FEW_BYTES, lambda: two(".parquet", parquet({"a": ["x" * 1000] * 1500}))),
    "small/keys": (FEW_CELLS, lambda: {"k=v/a.parquet": parquet({"a": [1] * 60_000})}),
}


def written(path, content):
    for name, raw in content.items() if isinstance(content, dict) else [("", content)]:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(raw)
    return path


@pytest.fixture(scope="module")
def complaints(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces the memory cap")
    root = tmp_path_factory.mktemp("oversized")
    PRICES.to_parquet(root / "ordinary.parquet")
    for name, (_, make) in OVERSIZED.items():
        written(root / name.removesuffix("/a.txt"), make())
    child = subprocess.run([sys.executable, "-c", CHILD, root, *OVERSIZED], capture_output=True)
    assert child.returncode == 0, child.stderr.decode()
    return json.loads(child.stdout)


def test_oversized_input_is_refused_in_little_memory(complaints):
    """One test, so that a parallel run still starts one child."""
    assert not {
        name: said
        for name, said in complaints.items()
        if not (said.startswith("InputError") and OVERSIZED[name][0] in said)
    }


def assert_is_the_market(path):
    market = load_market(path)
    assert list(market.assets) == list(PRICES)
    np.testing.assert_allclose(market.means, PRICES.pct_change().mean())


def test_a_table_is_refused_if_its_gaps_make_it_too_large(tmp_path, monkeypatch):
    """The files have few cells, but each asset has its own dates."""
    monkeypatch.setattr("foliobench.markets.files.limits.MAX_CELLS", 179)
    apart = {name: PRICES[name][20 * at : 20 * at + 20] for at, name in enumerate(PRICES)}
    files = {f"{name}.csv": own.to_csv().encode() for name, own in apart.items()}
    long = pd.concat(apart, names=["ticker"]).rename("close").reset_index()
    for source in (written(tmp_path, files), long, PRICES.to_numpy()):
        with pytest.raises(InputError, match="has 180 values, and the limit is 179"):
            load_market(source)


def test_cells_are_counted_again_when_a_sheet_is_split(monkeypatch):
    """The count while unpacking is only an estimate, since the separator is not yet known."""
    for module in ("limits", "sheet"):
        monkeypatch.setattr(f"foliobench.markets.files.{module}.MAX_CELLS", 61 * 4 - 1)
    with pytest.raises(InputError, match="more than 243 cells"):
        rows_of(CSV.decode())


def test_a_suite_or_a_published_file_has_a_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("foliobench.markets.text._MOST_BYTES", MB)
    assert len(read_text(written(tmp_path / "a.toml", letters(1)))) == MB
    with pytest.raises(InputError, match="larger than 1 MB"):
        read_text(written(tmp_path / "a.toml", letters(1) + b"x"))


def test_separators_inside_cells_are_not_counted(tmp_path, monkeypatch):
    monkeypatch.setattr("foliobench.markets.files.limits.MAX_CELLS", 61 * 4)
    for options in ({"sep": ","}, {"sep": "\t"}):
        (PRICES * 1e5).to_csv(tmp_path / "a.csv", float_format="{:,.8f}".format, **options)
        assert_is_the_market(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        *((f"{name}.zip", zipped({"a.csv": CSV}, method)) for name, method in METHODS.items()),
        ("a.csv.bz2", bz2.compress(CSV)),
        ("a.csv.xz", lzma.compress(CSV)),
        ("gz.zip", zipped({"a.csv.gz": gzip.compress(CSV), "read.me": "no"})),
        ("zip.zip", zipped({"a.zip": zipped({"a.csv.gz": gzip.compress(CSV)})})),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_archive_is_read_unless_it_is_damaged(tmp_path, name, raw):
    assert_is_the_market(written(tmp_path / name, raw))
    for damaged in (raw[:200] + bytes(50) + raw[250:], raw[:-200]):
        with pytest.raises(InputError, match="cannot be unpacked"):
            load_market(written(tmp_path / name, damaged))


def test_packing_without_end_is_refused(tmp_path):
    raw = CSV
    for _ in range(5):
        raw = gzip.compress(raw)
    with pytest.raises(InputError, match="packed more than 4 times"):
        load_market(written(tmp_path / "a.gz", raw))


def test_a_parquet_folder_is_one_table(tmp_path):
    LONG.to_parquet(hive := tmp_path / "hive", partition_cols=["ticker"])
    assert_is_the_market(hive)
    files = {f"all/{each.relative_to(hive)}": each.read_bytes() for each in hive.glob("*/*")}
    assert_is_the_market(written(tmp_path / "hive.zip", zipped(files)))
    by_year = LONG.assign(year=2020, month=LONG.date.dt.month)
    by_year.to_parquet(tmp_path / "months", partition_cols=["year", "month"])
    assert_is_the_market(tmp_path / "months")
    parts = {f"part-000{at}.parquet": PRICES[at::2].to_parquet() for at in range(2)}
    assert_is_the_market(written(tmp_path / "parts", parts | {"_SUCCESS": b""}))
    apart = {f"{name}.parquet": PRICES[[name]].to_parquet() for name in PRICES}
    assert_is_the_market(written(tmp_path / "run=1", apart))


def test_a_format_that_is_not_read_is_named(tmp_path):
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    LONG.to_feather(feather := io.BytesIO())
    for what, raw in {
        "a tar archive": tar.getvalue(),
        "a 7-Zip archive": b"7z\xbc\xaf\x27\x1c",
        "a RAR archive": b"Rar!\x1a\x07\x00",
        "packed with Zstandard": pa.compress(CSV, "zstd", asbytes=True),
        "an old or an encrypted Excel file": b"\xd0\xcf\x11\xe0",
        "an OpenDocument file": zipped({"mimetype": "", "content.xml": ""}),
        "a Feather file": feather.getvalue(),
        "an HDF5 file": b"\x89HDF\r\n\x1a\n",
        "a pickle": pickle.dumps(PRICES),
    }.items():
        with pytest.raises(InputError, match=f"is {what}"):
            load_market(written(tmp_path / "prices", raw))


HOLDINGS = "Ticker,Name,Weight\nASH,Ash,30\nELM,Elm,30\nOAK,Oak,20\nYEW,Yew,20\n"


def rows_of(text):
    return parse_sheet("a.csv", text.encode(), ReadOptions()).rows


@pytest.mark.parametrize("separator", ",;\t")
def test_a_quoted_cell_of_many_lines_is_one_cell(separator):
    footer = "As of May 1, 2020, holdings, which may change, are not advice.\n\n2020\n" * 40 + "End"
    text = HOLDINGS.replace("Elm", '"Elm\nand\nSons\nInc"').replace(",", separator)
    rows = rows_of(f'{text}\n"{footer}"\n')
    assert rows[2] == ["ELM", "Elm\nand\nSons\nInc", "30"]
    assert rows[5:] == [[footer]]


@pytest.mark.parametrize(
    "text",
    [
        HOLDINGS.replace("Elm", '"Elm'),
        HOLDINGS.replace("Elm", '"Elm').replace("Oak", 'Oak"'),
        HOLDINGS.replace("Elm", '"Elm') + '\n"Not advice.\nNor an offer."\n',
        HOLDINGS.replace("Elm", '"Elm') + "FIR,Fir,0\n" * 20_000,
        'Ticker,Sector\nASH,Tech\nELM,"Tech\nOAK,Banks\nYEW,"Oil, gas"\n',
    ],
    ids=["open", "closed by another", "closed by a footer", "long", "words"],
)
def test_a_stray_quotation_mark_is_refused_with_its_line(text):
    with pytest.raises(InputError, match="quotation mark on line 3 is never closed"):
        rows_of(text)
