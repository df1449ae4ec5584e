"""Known prices, written in a random mix of the layouts and faults that downloads have."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pandas as pd


class Download(NamedTuple):
    name: str
    content: bytes
    closes: pd.DataFrame  # adjusted, a column a market; NaN where the file gives none
    habits: list[str]


def _epoch(ticks):
    return lambda day: str(int(day.timestamp()) * ticks)


DATES = {
    "iso": lambda day: f"{day:%Y-%m-%d}",
    "day first": lambda day: f"{day:%d.%m.%Y}",
    "month first": lambda day: f"{day.month}/{day.day}/{day.year}",
    "short month first": lambda day: f"{day:%m/%d/%y}",
    "month's name": lambda day: f"{day:%d-%b-%Y}",
    "packed": lambda day: f"{day:%Y%m%d}",
    "six digits": lambda day: f"{day:%y%m%d}",
    "with a time": lambda day: f"{day:%Y-%m-%d} 17:30:00",
    "packed with a time": lambda day: f"{day:%Y%m%d}1730",
    "spreadsheet": lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    "seconds": _epoch(1),
    "milliseconds": _epoch(10**3),
    "microseconds": _epoch(10**6),
    "Minguo": lambda day: f"{day.year - 1911}/{day:%m/%d}",
    "Buddhist": lambda day: f"{day:%d/%m}/{day.year + 543}",
    "Reiwa": lambda day: f"R{day.year - 2018}.{day.month}.{day.day}",
}
FIELDS = {
    "English": ["Open", "High", "Low", "Close", "Volume"],
    "German": ["Eröffnung", "Hoch", "Tief", "Schlusskurs", "Volumen"],
    "brackets": ["<OPEN>", "<HIGH>", "<LOW>", "<CLOSE>", "<VOL>"],
    "Bloomberg": ["PX_OPEN", "PX_HIGH", "PX_LOW", "PX_LAST", "PX_VOLUME"],
    "letters": ["o", "h", "l", "c", "v"],
}
# Each gives a column from the adjusted close, and the number of new shares for one of that day's.
SPLITS = {
    "Adj Close": lambda close, shares: close,
    "Adjprc_x": lambda close, shares: 3 * close,
    "Leiðrétt": lambda close, shares: close,
    "CFACPR": lambda close, shares: shares,
    "Adjustment Factor": lambda close, shares: 1 / shares,
    "Stuðull": lambda close, shares: shares,
    "Split Ratio": lambda close, shares: (shares.shift() / shares).fillna(1),
    "Splits": lambda close, shares: (shares / shares.shift()).where(lambda x: x != 1).fillna(0),
    "Return": lambda close, shares: close.pct_change().fillna(0),
}
LAYOUTS = "wide", "long", "single", "side by side", "two rows", "R"
FAULTS = "repeat", "dividend", "time", "no date", "negative", "code", "second table", "joined"


def download(seed, name=None, markets=None):
    """With ``markets`` of 1, one instrument's file that may be called ``name``."""
    generator, habits = np.random.default_rng(seed), []

    def pick(choices):
        habits.append(list(choices)[generator.integers(len(choices))])
        return habits[-1]

    layout = "single" if markets == 1 else pick(LAYOUTS)
    names = ["ZRVX", "QLMA", "BRMT"][: 1 if layout == "single" else generator.integers(2, 4)]
    start = pd.Timestamp("2024-03-04") + pd.Timedelta(
        days=0 if markets else generator.integers(300)
    )
    days = pd.bdate_range(start, periods=generator.integers(8, 45))
    moves = generator.normal(0, 0.012, (len(days), len(names)))
    closes = pd.DataFrame(generator.uniform(20, 900) * np.exp(moves.cumsum(0)), days, names).round(
        2
    )
    spell, separator = DATES[pick(DATES)], " " if layout == "R" else pick(",;\t|")
    comma, split = separator == ";" and pick([True, False]), pick([*SPLITS, *[None] * 6])
    headings, fault = FIELDS[pick(FIELDS)], pick([*FAULTS, None, None])
    odd = days[generator.integers(2, len(days) - 2)]
    split = split if layout in ("single", "long", "two rows") else None

    def number(value):
        return f"{value:.10g}".replace(".", "," if comma else ".")

    def quotes(market):
        close = closes[market]
        shares = pd.Series(1.0, days)
        if split:
            shares[: days[generator.integers(1, len(days) - 1)]] = generator.choice([2, 4, 10, 0.2])
        raw = close * shares
        volume = generator.integers(10**5, 10**6, len(days))
        table = pd.DataFrame(dict(enumerate([raw * 0.998, raw * 1.01, raw * 0.99, raw, volume])))
        table = table.round(4).set_axis(headings, axis=1)
        if split:
            table[split] = SPLITS[split](close, shares).round(8)
        return table

    def cells(table, day):
        return list(map(number, table.loc[day]))

    if fault in ("negative", "code") and not split and headings[3] != "c":
        closes.loc[odd, names[0]] = np.nan
    written = closes.fillna(-99.99 if fault == "code" else -3.5)
    if layout in ("wide", "R"):
        header, rows = [["Date", *names]], [[spell(d), *cells(written, d)] for d in days]
    elif layout == "side by side":
        closes.iloc[1, 1] = np.nan
        blocks = [
            [
                [spell(day), number(written.at[day, m])]
                for day in days
                if (day, m) != (days[1], "QLMA")
            ]
            for m in names
        ]
        blocks[1].append(["", ""])
        header = [
            [
                cell
                for m, word in zip(names, ["Date", "Dates", "Day"], strict=False)
                for cell in (word, m)
            ]
        ]
        rows = [[cell for pair in row for cell in pair] for row in zip(*blocks, strict=True)]
    else:
        tables = {m: quotes(m).fillna(written.at[odd, m]) for m in names}
        own = list(tables[names[0]])
        if layout == "single":
            header, rows = [["Date", *own]], [[spell(d), *cells(tables["ZRVX"], d)] for d in days]
        elif layout == "long":
            header = [["Date", "Ticker", *own]]
            rows = [[spell(day), m, *cells(tables[m], day)] for day in days for m in names]
        else:
            header = [["", *(m for m in names for _ in own)], ["Date", *own * len(names)]]
            rows = [[spell(d), *(c for m in names for c in cells(tables[m], d))] for d in days]

    rows = rows[::-1] if layout != "side by side" and pick([True, False]) else rows
    at, width = generator.integers(1, len(rows)), len(rows[0])
    if layout == "R":
        if pick(["row numbers", "dates for names"]) == "row numbers":
            rows = [[str(count), *row] for count, row in enumerate(rows, 1)]
        else:
            header = [header[0][1:]]
    elif fault == "repeat":
        rows.insert(at, rows[at])
    elif fault == "dividend" and layout == "single":
        rows.insert(at, [rows[at][0], "0.24 Dividend", *[""] * pick([0, width - 2])])
    elif fault in ("time", "no date") and layout != "side by side":
        rows.insert(pick([0, at]), ["16:00" * (fault == "time"), *rows[at][1:]])
    elif fault == "second table":
        others = [[*row[:-1], rows[0][-1]] for row in rows[1:5]]
        rows += [[], ["Another weighting"], *header, *others]
    elif fault == "joined":
        rows[at:at] = header
    above = pick(
        [[], [], [["Closing prices"], []], [["Source:", "made up"], ["Decimals", "2"], []]]
    )
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=pick(["\n", "\r\n"]))
    writer.writerows((above if layout != "R" else []) + header + rows)
    content = pick([str, str.upper, str.lower])(text.getvalue())
    encoding = pick(["utf-8", "utf-8-sig", "utf-16"])
    return Download(name or "ZRVX.csv", content.encode(encoding), closes, habits)
