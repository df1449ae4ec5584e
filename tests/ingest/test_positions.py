"""Files of positions, as desks save them."""

import io
from datetime import date
from pathlib import PurePath

import pandas as pd
import pytest

from spillwatch.errors import InputError
from spillwatch.ingest.files import InputFile
from spillwatch.ingest.formats.unpack import origin_of
from spillwatch.ingest.options import Options
from spillwatch.ingest.positions import PositionFile

BOOK = {"DE": 1_200_000.5, "IT": -500_000}


def held(content, base=False, **options):
    content = content if isinstance(content, bytes) else content.encode()
    file = InputFile(origin_of("held.csv", PurePath("held.csv")), content, Options(**options))
    lots = PositionFile(file, {"DE", "IT"}.__contains__).lots("core", base)
    return lots if base else [(day, lot.name, lot.amount) for day, lot in lots]


@pytest.mark.parametrize(
    "content",
    [
        "market,value\nDE,1200000.5\nIT,-500000",
        "market,side,value\nDE,Long,1200000.5\nIT,Short,500000",
        "market,L/S,value\nDE,L,1200000.5\nIT,S,-500000",
        "market,Flag 2,value\nDE,BUY,1200000.5\nIT,SELL,500000",
        "market,type,value\nDE,long,1200000.5\nIT,short,500000",
        "market,Is Short,value\nDE,N,1200000.5\nIT,Y,500000",
        "market,quantity,value\nDE,7,1200000.5\nIT,-3,500000",
        "market,Long,Short,Value\nDE,1200000.5,,1200000.5\nIT,,500000,500000",
        "Positions (dd/mm/yyyy)\nmarket,value,view\nDE,1200000.5,Sell\nIT,-500000,B",
        "market,Value (EURm)\nDE,1.2000005\nIT,-0.5\nSubtotal,0.7",
        "portfolio,market,value,Due date\ncore,DE,1200000.5,3.2.2020\nx,DE,1,\ncore,IT,-500000,",
        "market,Long,Short\nDE,1200000.5,\nIT,,500000",
        'Ticker,Market Value\nDE,"1,200,000.50"\nIT,"(500,000)"',
        'market,value\nDE,"$1,200,000.50"\nIT,"$ (500,000.00)"',
        "Markt;Wert\nDE;1.200.000,50\nIT;500.000,00-",
        "market;value\nDE;1 200 000,5 €\nIT;−500 000 €",
        "market\tvalue\nDE\t1'200'000.5\nIT\t-5E+05",
        "market value\nDE 1200000.5\nIT -500000",
        "Book, today\n\n MARKET | VALUE \nDE|1200000.5\n\nIT|-500000\nTotal|700000.5\n\nUnaudited",
        "market,Value (EUR 000s)\nDE,1200.0005\nIT,-500",
        "Amounts in millions\nmarket,value\nDE,1.2000005\nIT,-0.5",
        "Name,Symbol,Quantity,Value,Currency\nGermany,DE,1,1200000.5,EUR\nItaly,IT,1,-500000,eur",
        "market,ccy,Value (local),Value (USD)\nDE,EUR,1,1200000.5\nIT,JPY,1,-500000",
        "book,market,value,ccy\ncore,DE,1200000.5,EUR\nother,DE,1,USD\nCORE,IT,-500000,EUR",
        "market,value,trade date,multiplier\nDE,1200000.5,2020-01-02,1\nIT,-500000,2021-01-04,1.0",
    ],
)
def test_ways_to_write_one_book(content):
    assert held(content) == [(date.min, *position) for position in BOOK.items()]
    assert not any(lot.in_units for _, lot in held(content, base=True))


@pytest.mark.parametrize("day", ["15/12/2025", "12/15/2025", "15-Dec-25", "20251215", "46006"])
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_dates_and_encodings(day, encoding):
    content = f"As of;Market;Stück\n{day};DE;1200000,5\n{day};IT;-500000\n".encode(encoding)
    assert held(content) == [(date(2025, 12, 15), *position) for position in BOOK.items()]
    assert all(lot.in_units for _, lot in held(content, base=True))


def test_a_column_for_each_market():
    rows = held("date,DE,IT\n2025-12-15,1200000.5,-500000\n")
    assert rows == [(date(2025, 12, 15), *position) for position in BOOK.items()]


def test_a_workbook_with_a_sheet_for_each_book():
    frame = pd.DataFrame({"Date": pd.Timestamp("2025-12-15"), "Market": list(BOOK)})
    content = io.BytesIO()
    with pd.ExcelWriter(content) as workbook:
        frame.assign(Value=1).to_excel(workbook, sheet_name="prop", index=False)
        frame.assign(Value=BOOK.values()).to_excel(workbook, sheet_name="Core", startrow=2)
    assert {market: value for _, market, value in held(content.getvalue())} == BOOK
    assert [value for *_, value in held(content.getvalue(), sheet="prop")] == [1, 1]


@pytest.mark.parametrize(
    ("content", "cause", "way_out"),
    [
        (
            "market,value,currency\nDE,1,EUR\nIT,2,JPY",
            r"line 3: .*'currency'.*\(EUR, JPY\)",
            {"skip_column": ["currency"]},
        ),
        ("market,value,in\nDE,1,EUR\nIT,2,JPY", "more than one currency", {"skip_column": ["3"]}),
        ("market,value\nDE,€1\nIT,$2", r"line 3: '\$2' is in \$", None),
        (
            "market,side,value\nDE,Long,1\nIT,Flat,2",
            "line 3: 'Flat' .* neither long nor short",
            None,
        ),
        ("market,side,value\nDE,Long,1\nIT,,2", "line 3: '' .* neither long nor short", None),
        ("market,side,value\nDE,Long,-1\nIT,Short,2", "line 2: -1 is marked 'Long'", None),
        ("market,side,value\nDE,Short,-1\nIT,Short,2", "line 3: 2 is marked 'Short'", None),
        ("market,quantity,Contract Size\nDE,1,25", "line 2: '25' under 'Contract Size'", None),
        (
            "market,value,delta\nDE,1,0.4",
            "could change what the position means",
            {"skip_column": ["delta"]},
        ),
        ("market,value,Instrument Type\nDE,1,Stock\nIT,2,Put option", "line 3: 'Put option'", None),
        ("market,value,what\nDE,1,Put", "line 2: 'Put' under 'what'", None),
        ("market,value,status\nDE,1,open\nIT,2,closed", "line 3: 'closed'", None),
        ("market,quantity,type\nDE,1,Future", "line 2: 'Future'", None),
        ("market,exposure\nDE,60%", "holds percentages", None),
        (
            "market;value\nDE;250.000",
            "line 2: '250.000' could be 250 or 250000",
            {"decimal": "comma"},
        ),
        ("date,market,value\n3/4/2020,DE,1", "line 2: '3/4/2020' could be", {"date_order": "dmy"}),
        ("date,market,value\n2020-03-04,DE,1\n,IT,2", "line 3: '' is not a date", None),
        ("market,value\nDE,1\n,2", "line 3: the market's name is missing", None),
        ("market,value\nDE,1\nIT,", "line 3: '' is not an amount", None),
        ("market,value\nDE,1\nFR,much", "line 3: 'much' is not a number", None),
        ("book,market,value\ncore,DE,1\ncore.,IT,2", "line 3: is 'core.' the book 'core'", None),
        ("market,value\nDE,1\nShort positions\nIT,2", "line 3: 'Short positions' may change", None),
        ("market,value,weight\nDE,1,60%\nIT,2,-40%", "line 3: '-40%' under 'weight'", None),
        ("market,value,Dr/Cr\nDE,1,DR\nIT,2,CR", "line 3: 'CR'", {"skip_column": ["Dr/Cr"]}),
        ("when,market,value\n2020-01-02,DE,1\n2020-01-03,DE,2", "line 3", {"date_column": "when"}),
        ("market,Value (Rs lakh)\nDE,1", "may give a unit", {"column": ["2"]}),
        ("market,value\nDE,1,000", "line 2: has 3 cells", None),
        ("market,notional,exposure\nDE,1,2", "could each be the amount", {"column": ["exposure"]}),
        ("what,size\nDE,1", "the header needs", {"market_column": "what", "column": ["size"]}),
    ],
)
def test_what_could_change_a_position_is_never_passed_over(content, cause, way_out):
    with pytest.raises(InputError, match=f"held.csv.*{cause}"):
        held(content)
    if way_out:
        assert held(content, **way_out)


@pytest.mark.parametrize(
    ("content", "terms"),
    [
        ("market,value\nDE,5", ("", "", False)),
        ("market,value,ccy,FX hedged\nDE,5,usd,Yes", ("USD", "", True)),
        ("market,value,currency\nDE,5,GBp", ("GBX", "", False)),
        ("market,value (CHF),currency\nDE,5,USD", ("CHF", "USD", False)),
        ("market,base value,currency\nDE,5,USD", ("", "USD", False)),
        ("market,value\nDE,$5", ("USD", "", False)),
        ("Amounts in JPY\nmarket,value\nDE,5", ("JPY", "", False)),
        ("Amounts in JPY\nmarket,quantity,currency\nDE,5,USD", ("USD", "", False)),
        ("date,DE\n2025-12-15,£5", ("GBP", "", False)),
    ],
)
def test_the_currency_of_an_amount_and_of_its_market(content, terms):
    ((_, lot),) = held(content, base=True)
    assert (lot.currency, lot.quoted, lot.hedged) == terms


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("market,value,currency\nDE,5,Dollars", "line 2: 'Dollars' is no currency"),
        ("market,value,currency\nDE,5,USD\nIT,5,", "line 3: the currency is missing"),
        ("market,value,hedged\nDE,5,50%", "is not yes or no"),
        ("Amounts in JPY\nmarket,value,currency\nDE,5,USD", "a note says"),
    ],
)
def test_a_doubt_about_currencies_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        held(content, base=True)
