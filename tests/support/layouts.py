"""One known market, written in layouts that a seed chooses."""

import csv
import random
from typing import NamedTuple

import numpy as np
import pandas as pd

NAMES = ["ASH", "BOX", "ELM", "FIR"]
# The date, the asset, and then open, high, low, close and volume.
LANGUAGES = [
    ["Date", "Ticker", "Open", "High", "Low", "Close", "Volume"],
    ["Date", "Symbol", "Adj Open Px", "Adj High Px", "Adj Low Px", "Adj Close Px", "Qty"],
    ["日期", "代码", "开盘价", "最高价", "最低价", "收盘价", "成交量"],
    ["Handelstag", "Wertpapier", "Erster", "Hoch", "Tief", "Schluss", "Umsatz"],
    ["Séance", "Valeur", "Ouverture", "Plus haut", "Plus bas", "Clôture", "Titres"],
    ["TRD_DD", "ISU_CD", "TDD_OPNPRC", "TDD_HGPRC", "TDD_LWPRC", "TDD_CLSPRC", "ACC_TRDVOL"],
    ["t", "s", "o", "h", "l", "c", "v"],
]
OPEN, HIGH, LOW, CLOSE, VOLUME = range(5)
FIELD_SETS = [
    [CLOSE],
    [OPEN, HIGH, LOW, CLOSE],
    [OPEN, HIGH, LOW, CLOSE, VOLUME],
    [CLOSE, OPEN, HIGH, LOW, VOLUME],
    [HIGH, LOW, CLOSE],
    [CLOSE, VOLUME],
    [OPEN, CLOSE, HIGH, LOW],
]
SHAPES = ["wide", "long", "folder", "long folder", "two headers", "joined", "one asset"]


class Written(NamedTuple):
    path: object
    closes: np.ndarray
    names: list
    close: str  # what a user who looks at the file would call the column of prices
    about: str


def bars(seed, rows):
    """By field, date and asset. Each day opens near the last close."""
    noise = np.random.default_rng(seed)
    shape = (rows, len(NAMES))
    closes = noise.uniform(20, 200, len(NAMES)) * np.cumprod(1 + noise.normal(0, 0.015, shape), 0)
    opens = np.r_[closes[:1], closes[:-1]] * (1 + noise.normal(0, 0.004, shape))
    highs = np.maximum(opens, closes) * (1 + abs(noise.normal(0, 0.006, shape)))
    lows = np.minimum(opens, closes) * (1 - abs(noise.normal(0, 0.006, shape)))
    volumes = np.rint(noise.lognormal(12, 0.5, shape))
    return np.round([opens, highs, lows, closes, volumes], 2)


def write_layout(folder, seed):
    choose = random.Random(seed)
    shape, words = SHAPES[seed % len(SHAPES)], choose.choice(LANGUAGES)
    fields, rows = choose.choice(FIELD_SETS), choose.choice([30, 45, 120])
    numbers = bars(seed, rows)
    days = pd.bdate_range("2023-02-13", periods=rows)
    days = days.strftime(choose.choice(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%b %d, %Y"]))
    extras = {
        each for each in ("title", "note", "counter", "text", "footer") if choose.random() < 0.3
    }
    is_headed = shape not in ("long", "folder") or choose.random() < 0.8
    is_reversed, separator = choose.random() < 0.3, choose.choice(",;\t")
    date, asset, titles = words[0], words[1], [words[2 + field] for field in fields]

    def write(path, headers, body):
        body = [list(row) for row in (body[::-1] if is_reversed else body)]
        if "text" in extras:
            headers, body = [[*row, "Währung"] for row in headers], [[*r, "EUR"] for r in body]
        if "counter" in extras and is_headed:
            headers = [[*row, "Lfd"] for row in headers]
            body = [[*row, 500 + at] for at, row in enumerate(body)]
        if "note" in extras:
            body[choose.randrange(len(body))].append("checked")
        lines = [*(headers if is_headed else []), *body]
        lines = [["An export of prices"], [], *lines] if "title" in extras else lines
        lines += [[], ["All rights reserved"]] if "footer" in extras else []
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=separator).writerows(lines)

    def own(place):
        return [[day, *numbers[fields, row, place]] for row, day in enumerate(days)]

    path, names = folder / "ASH.csv", NAMES
    close = words[2 + CLOSE] if is_headed else str(fields.index(CLOSE) + 2 + (shape == "long"))
    pairs = [(place, field) for place in range(len(NAMES)) for field in fields]
    grid = [[day, *(numbers[f, row, p] for p, f in pairs)] for row, day in enumerate(days)]
    if shape == "wide":
        write(
            path,
            [[date, *NAMES]],
            [[day, *row] for day, row in zip(days, numbers[CLOSE], strict=True)],
        )
    elif shape == "long":
        body = [[name, *row] for place, name in enumerate(NAMES) for row in own(place)]
        write(path, [[asset, date, *titles]], body)
    elif shape == "two headers":
        headers = [["", *(NAMES[p] for p, _ in pairs)], [date, *(words[2 + f] for _, f in pairs)]]
        write(path, headers, grid)
    elif shape == "joined" and len(fields) > 1:
        write(path, [[date, *(f"{NAMES[p]}_{words[2 + f]}" for p, f in pairs)]], grid)
    elif shape in ("one asset", "joined"):
        write(path, [[date, *(titles if len(fields) > 1 else ["ASH"])]], own(0))
        names = NAMES[:1]
    else:
        path = folder
        for place, name in enumerate(NAMES):
            if shape == "folder":
                write(folder / f"{name}.csv", [[date, *titles]], own(place))
            else:
                write(
                    folder / f"{name}.csv",
                    [[asset, date, *titles]],
                    [[name, *r] for r in own(place)],
                )
    about = f"{shape}, {titles}, {sorted(extras)}, headed: {is_headed}"
    return Written(path, numbers[CLOSE, :, : len(names)], names, close, about)
