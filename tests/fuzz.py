"""Damaged inputs for each parser. Any must give a result or an `InputError`, soon.

    python -m tests.fuzz PARSER SECONDS [FIRST_SEED]

runs one of `PARSERS` under caps on memory and time, and prints the seed of each input that fails.
"""

import gzip
import io
import json
import logging
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePath

from spillwatch.errors import InputError
from spillwatch.ingest import closes, files, quality
from spillwatch.ingest.batch import Batch
from spillwatch.ingest.formats.unpack import origin_of
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.names import Names
from spillwatch.ingest.options import Options
from spillwatch.ingest.positions import PositionFile
from spillwatch.monitor.config import file as config
from tests.ingest.downloads import download

MOST_MEMORY, MOST_SECONDS = 2**31, 10
_WORDS = (
    "0 -0 1e308 1e-320 1e999 -99.99 nan null true C 3:0 ² ٣ 99999 200101 9999999999999999999 "
    "Date Close Adj Split CFACPR PERMNO PRC Ticker Total Dividend Unit Yield Short Long side "
    "0001-01-01 9999-12-31 2024-02-30 16:00 T23:00:00Z +14:00 R1.5.7 1403/12/30 29/02/2567 \\ud800"
)
WORDS = [*",;\t|\n\"' -+.:/()%$€[]{}=#\\\0\r", *_WORDS.split(), "9" * 400, "[" * 2000]
FLAGS = {
    "kind": ["returns", "yields", "fx", "rates"],
    "maturity": [0.01, 10.0],
    "scale": ["decimal"],
    "force": [True],
    "wide": [True],
    "market": ["ZRVX"],
    "header_row": [0, 1, 2, 9, 10**6],
    "date_column": ["1", "2", "Date"],
    "market_column": ["1", "2", "Ticker"],
    "column": [["1"], ["2"], ["Close"], ["2", "3"]],
    "skip_column": [["1"], ["2"], ["QLMA"], ["value"]],
    "date_order": ["ymd", "dmy"],
    "timezone": ["Asia/Tokyo", "America/Adak"],
    "decimal": ["comma"],
}
BOOKS = [
    "date,market,side,value\n2025-12-15,DE,Long,1200000\n2025-12-15,IT,Short,500000\n",
    'Book in 000s\n\nTicker;Book;Qty;Ccy;Type\nDE;core;"1.200,5";EUR;Stock\nIT;core;(5);EUR;ETF\n',
    "As of\tDE\tIT\n15/12/2025\t$1,200.50\t-\nTotal\t1\t2\n",
    "market,long,short,multiplier,\nDE,5,,1,\nIT,,7-,1,\n",
]
CONFIG = """seed = 1
[contagion]
chains = 2
[regional]
regions = { East = ["DE", "IT"] }
[schedule]
timezone = "Europe/Berlin"
[markets.DE]
aliases = ["DAX"]
[books.core.positions]
2026-01-05 = { DE = 1e6 }
[books.prop]
file = "held.csv"
[stress.a]
factor = -5.0
[channels.desk]
type = "webhook"
url = "https://risk.example/hook"
[sources.drop]
folder = "inbox"
"""


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        at, how = chance.randrange(len(content) + 1), chance.randrange(7)
        at = min(at, chance.randrange(120)) if chance.random() < 0.3 else at  # in the header
        word, line = chance.choice(WORDS).encode(), content.rfind(b"\n", 0, at) + 1
        if how == 0:
            content[at : at + chance.randrange(3)] = chance.randbytes(chance.randrange(3))
        elif how == 1:
            content[at : at + chance.randrange(4)] = word
        elif how == 2:
            del content[at : at + chance.choice([1, 10, 100, 10**6])]
        elif how == 3:
            content[line:line] = content[line : content.find(b"\n", at) + 1] * chance.choice([1, 9])
        elif how == 4:
            content = content.replace(content[at : at + chance.randint(1, 4)] or b"x", word[:12])
        else:  # a whole cell, or the value of a key
            start = max(content.rfind(mark, 0, at) for mark in b",;\t|\n:=") + 1
            stops = [found for mark in b",;\t|\n}" if (found := content.find(mark, at)) >= 0]
            content[start : min(stops, default=at)] = word
    return bytes(content)


def flags(chance):
    names = chance.sample(sorted(FLAGS), chance.choice([0, 0, 1, 2]))
    chosen = {name: chance.choice(FLAGS[name]) for name in names}
    return Options(**{"maturity": 10.0} | chosen)


@cache
def sample(number):
    content = download(number).content
    return content.decode("utf-16").encode() if content.startswith(b"\xff\xfe") else content


def file_of(content, chance):
    return files.InputFile(origin_of("a.csv", PurePath("a.csv")), content, flags(chance))


def prices(chance):
    content = sample(chance.randrange(400))
    content = content[: content.find(b"\n", 300) + 1] if chance.random() < 0.5 else content
    if (packing := chance.randrange(20)) == 0:
        content = gzip.compress(content, mtime=0)
    elif packing == 1:
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("b.csv"), content)
        content = packed.getvalue()
    tables = files.read(file_of(damaged(content, chance), chance), Names([], {}), {})
    batch = Batch.of(tables := [table for table in tables if not table.values.empty])
    if tables and chance.random() < 0.2:
        data, units = batch.data, {m: table.unit for table in tables for m in table.values}
        batch.check_against(type(data)(data.values * 1.01**2, data.kinds))
        if tables[0].kind not in ("fx", "rates"):
            quality.flags(MarketData(data.values, data.kinds, extremes=data.extremes, units=units))


def positions(chance):
    content = damaged(chance.choice(BOOKS).encode(), chance)
    file = PositionFile(file_of(content, chance), {"DE", "IT"}.__contains__)
    file.lots("core", has_base=chance.random() < 0.5)


def settings(chance):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spillwatch.toml")
        path.write_bytes(damaged(CONFIG.encode(), chance) if chance.random() < 0.8 else b"")
        override = damaged(b"books.a.positions.DE=5", chance).decode(errors="surrogateescape")
        config.load(path, [override] * (chance.random() < 0.3))


def messages(chance):
    message = {"date": "2025-12-15", "market": "DE", "close": 51.5, "high": 52, "revision": 1}
    closes.parse(damaged(json.dumps(message).encode(), chance))


PARSERS = {parser.__name__: parser for parser in (prices, positions, settings, messages)}


def attempt(parser, seed):
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        PARSERS[parser](random.Random(seed))
        return "read"
    return "refused"


def main(parser, seconds, seed=0):
    def too_slow(*_):
        raise SystemError(f"over {MOST_SECONDS} s")

    logging.disable()
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    signal.signal(signal.SIGALRM, too_slow)
    end, first, failures = time.monotonic() + seconds, seed, set()
    while time.monotonic() < end:
        signal.alarm(MOST_SECONDS)
        try:
            attempt(parser, seed)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "tests" not in frame.filename or frame is frames[1]]
            last = [frame for frame in own if "spillwatch" in frame.filename] or own
            if (place := f"{last[-1].filename}:{last[-1].lineno}") not in failures:
                failures.add(place)
                print(f"seed {seed}: {place}: {error!r:.200}", flush=True)
        seed += 1
    print(f"{parser}: {seed - first:,} inputs, failures in {len(failures)} places")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])))
