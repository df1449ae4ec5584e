"""Real downloads, against known values and pandas told exactly how to read each."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

from spillwatch.errors import InputError
from spillwatch.ingest.files import from_paths
from spillwatch.ingest.options import Options
from spillwatch.ingest.positions import PositionFile

PRICES = {
    "stooq-english/^dax_d.csv": ("^dax_d", "2020-03-12", 9161.13, 16092),
    "yfinance-multiheader/^GDAXI.csv": ("^GDAXI", "2020-03-12", 9161.13, 1520),
    "investing-europe19/Germany.DAX Historical Data.csv": (
        "Germany.DAX Historical Data",
        "2020-03-12",
        9161.13,
        2243,
    ),
    "investing-spanish/Datos históricos del IBEX 35.csv": (
        "Datos históricos del IBEX 35",
        "2016-06-24",
        7787.7,
        3864,
    ),
    "yahoo-classic/^FTSE.csv": ("^FTSE", "2021-01-29", 6407.5, 299),
    "yahoo-classic/^N225.csv": ("^N225", "2010-01-04", 10654.79, 2711),
    "nasdaq-dollar/HistoricalQuotes.csv": ("HistoricalQuotes", "2020-02-28", 273.36, 2518),
    "semicolon-long/data_Q2.csv": ("VTI", "2005-01-03", 40.58274, 10144),
    "msci/history-france.xls": ("FRANCE Standard (Large+Mid Cap)", "2021-04-30", 2304.089, 617),
    "msci/daily-23-markets.xls": ("MSCI Austria USD", "1999-01-04", 1722.937, 115184),
    # The file has this close of the S&P 500 in the next week's row.
    "bloomberg/MSCI.xlsx": ("SPX Index", "2023-09-08", 4457.49, 32136),
}


@pytest.fixture
def stored(cli, tmp_path_factory):
    def stored(table, *arguments, init=()):
        folder = tmp_path_factory.mktemp("desk")
        cli("init", folder, *init)
        cli("-C", folder, "ingest", *arguments)
        rows = pd.read_csv(io.StringIO(cli("-C", folder, "export", table).out), index_col=[0, 1])
        return rows.iloc[:, 0]

    return stored


@pytest.mark.parametrize("name", PRICES)
def test_known_values(stored, real_data, name):
    market, day, close, count = PRICES[name]
    values = stored("observations", real_data / "vendor-files" / name)
    assert (values[day, market], len(values)) == (pytest.approx(close), count)


@pytest.mark.parametrize(
    "name", ["DTB3-to-2022.csv", "DTB3-to-2026.csv", "TB3MS.csv", "eurofxref-hist.zip"]
)
def test_rates(stored, real_data, name):
    path = real_data / "rates" / name
    expected = pd.read_csv(path, index_col=0, na_values=".").stack().dropna().sort_index()
    values = stored("rates", path, "--kind", "fx" if name.endswith("zip") else "rates")
    assert values.index.equals(expected.index)
    np.testing.assert_allclose(values, expected, rtol=1e-14)


def test_nineteen_downloads_give_the_panels_returns(stored, real_data, panels):
    preset = ["--preset", "europe19"]
    returns = stored("returns", real_data / "vendor-files/investing-europe19", init=preset)
    assert returns.equals(stored("returns", panels / "europe19.csv", init=preset))
    assert np.expm1(returns["2024-12-20", "DK"] / 100) == pytest.approx(-0.132, abs=5e-4)

    closes = pd.read_csv(panels / "europe19.csv", index_col=0)
    plain = closes.apply(lambda close: 100 * np.log(close.dropna()).diff()).stack().dropna()
    np.testing.assert_allclose(returns, plain[returns.index], atol=1e-10)
    repeated = plain.drop(returns.index)
    assert (repeated == 0).all()
    assert ("2022-06-24", "SE") in repeated


def test_each_case_of_an_ordinary_file_gives_its_known_return(cli, real_data, tmp_path):
    """The pairs of files that once became one market share a workspace."""
    folder = real_data / "cases"
    cases = pd.read_csv(folder / "expected.csv", dtype=str, keep_default_na=False)
    cli("init", tmp_path / "pairs")
    for number, case in enumerate(cases[~cases["file"].str.startswith("positions")].itertuples()):
        desk = tmp_path / ("pairs" if "its pair" in case.today else str(number))
        if not desk.exists():
            cli("init", desk)
        command = "-C", desk, "ingest", folder / case.file, *shlex.split(case.flags)
        if not case.market:
            assert "yield" in cli(*command, status=2).err.rpartition(": ")[2]
            continue
        cli(*command)
        rows = pd.read_csv(io.StringIO(cli("-C", desk, "export", "returns").out), dtype=str)
        found = rows.set_index(["market", "date"])["return"][case.market, case.date]
        assert float(found) == pytest.approx(float(case[6]), abs=1e-4), case.file


@pytest.mark.parametrize(
    "name", ["side", "thousands", "parentheses", "decimal-comma", "day-first", "title-row"]
)
def test_each_case_of_positions_gives_its_known_book(real_data, name):
    def book(name):
        (file,) = from_paths([real_data / "cases" / f"positions-{name}.csv"], Options())
        rows = PositionFile(file, {"M01", "M02", "M03"}.__contains__).lots("core")
        return np.array([lot.amount for day, lot in rows if str(day) == "2025-12-22"])

    expected = (2_600_001.5, 1_400_000.5) if name == "decimal-comma" else (2_600_000, 1_400_000)
    assert (np.abs(book(name)).sum(), book(name).sum()) == expected
    with pytest.raises(InputError, match=r"'currency'.*EUR, JPY, USD"):
        book("currency")
