"""Vendors' quirks, a row each. No other part of the reader knows a vendor by name."""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

from spillwatch.ingest.options import Scale
from spillwatch.ingest.reading.languages import fold

Era = Literal["Minguo", "Buddhist"]


@dataclass(frozen=True)
class Vendor:
    """Headings are in lower case, and patterns match a whole text in any case."""

    name: str = ""
    # What tells its files:
    signs: tuple[str, ...] = ()  # each a set of headings, parted by commas, that share a row
    may_be_tickers: bool = False  # the signs count only where the high and low hold the rest
    first_row: str = ""  # a pattern, for a file that has no header
    # What is odd about them:
    missing_header: str = ""
    meanings: Mapping[str, str] = field(default_factory=dict)  # its headings in plain words
    factors: Mapping[str, int] = field(default_factory=dict)  # close * factor ** this is adjusted
    identity: str = ""  # heads the column in which no two instruments share a name
    midpoints: bool = False  # a minus before a price marks the middle of bid and ask
    simple: bool = False  # its returns are not logs
    scale: Scale | None = None  # of its returns, where their size leaves a doubt
    era: Era | None = None  # that its two-digit years count in
    name_on_top: bool = False  # the first row of the header names the market
    # These hold for any file:
    file_name: str = ""  # a pattern for its downloads, whose first group is the instrument
    yields: str = ""  # a pattern for its names of bond yields and other rates

    def plain(self, heading: str) -> str:
        """The heading in words that `fields` knows, if it is one of this vendor's."""
        key = key_of(heading)
        return "split factor" if key in self.factors else self.meanings.get(key, heading)


def _terms(**meanings: str) -> dict[str, str]:
    return {
        heading: meaning.replace("_", " ")
        for meaning, headings in meanings.items()
        for heading in headings.split()
    }


_NUMBER = r"\d+(?:\.\d+)?"
VENDORS = (
    Vendor(
        "CRSP",
        signs=("permno", "cfacpr", "dlyprc", "mthprc", "prc,ret", "prc,ticker", "prc,vol"),
        meanings=_terms(
            date="dlycaldt mthcaldt caldt",
            close="prc dlyprc mthprc",
            open="openprc dlyopen",
            high="askhi dlyhigh",
            low="bidlo dlylow",
            volume="dlyvol mthvol",
            total_return="dlyret mthret",
            remark="retx dlyretx mthretx cfacshr dlycumfacshr facpr facshr dlret",
        ),
        factors={"cfacpr": -1, "dlycumfacpr": -1, "mthcumfacpr": -1},
        identity="permno",
        midpoints=True,
        scale="decimal",
        simple=True,
    ),
    Vendor(
        "Compustat",
        signs=("prccd", "prccm"),
        meanings=_terms(
            close="prccd prccm",
            open="prcod",
            high="prchd prchm",
            low="prcld prclm",
            volume="cshtrd",
            id="gvkey",
        ),
        factors={"ajexdi": -1, "ajexm": -1, "trfd": 1, "trfm": 1},
    ),
    Vendor(
        "CSMAR",
        signs=("clsprc",),
        meanings=_terms(
            date="trddt",
            code="stkcd",
            open="opnprc",
            high="hiprc",
            low="loprc",
            close="clsprc",
            adjusted_close="adjprcwd",
            total_return="dretwd",
            volume="dnshrtrd dnvaltrd",
            cap="dsmvosd dsmvtll",
        ),
        scale="decimal",
        simple=True,
    ),
    Vendor(
        "Tushare",
        signs=("ts_code",),
        meanings=_terms(code="ts_code", previous_close="pre_close", volume="amount"),
        factors={"adj_factor": 1},
    ),
    Vendor(
        "Kenneth French's library", signs=("mkt-rf", "lo 30,hi 30"), simple=True, scale="percent"
    ),
    Vendor(
        "Bloomberg",
        signs=("px_last", "tot_return_index_gross_dvds", "yld_ytm_mid"),
        meanings=_terms(
            adjusted_close="tot_return_index_gross_dvds", cap="cur_mkt_cap", volume="eqy_sh_out"
        ),
        name_on_top=True,
        yields=r"(?:USGG\d+(?:YR|M)|GDBR\d+|G(?:UKG|FRN|BTPGR|SPG|JGB)\d+)\b.*|GT\w+ Govt",
    ),
    Vendor(
        "the NSE of India",
        signs=("series,ltp", "series,open,close", "series,open price,close price"),
        meanings=_terms(remark="series", last="ltp", volume="value"),
        file_name=r"Quote-Equity-(.+?)(?:-[A-Z][A-Z\d])?-\d\d-\d\d-\d{4}-(?:to-)?\d\d-\d\d-\d{4}",
    ),
    Vendor(
        "CoinMarketCap",
        signs=("timeopen,timeclose",),
        meanings=_terms(remark="name"),
        file_name=r"(.+?)_[\d_.]+-[\d_.]+_historical_data_coinmarketcap",
    ),
    Vendor(
        "Binance",
        first_row=rf"\d{{10}}0{{3,6}}(?:,{_NUMBER}){{5}},\d{{10}}9{{3,6}}(?:,{_NUMBER}){{5}}",
        missing_header="open time,open,high,low,close,volume,close time,turnover,trades,"
        "remark,remark,remark",
        file_name=r"([A-Z\d]+)-1[dw]-\d{4}-\d\d(?:-\d\d)?",
    ),
    Vendor(
        "an exchange's candles",
        may_be_tickers=True,
        signs=("o,h,l,c,t", "o,h,l,c,date", "o,h,l,c,time", "o,h,l,c,timestamp", "o,h,l,c,ts"),
        meanings=_terms(
            time="t ts", open="o", high="h", low="l", close="c", volume="v", vwap="vw", trades="n"
        ),
    ),
    Vendor(
        "Taiwan's exchanges",
        signs=("成交股數", "成交仟股", "收盤指數"),
        meanings=_terms(
            volume="成交股數 成交金額 成交仟股 成交仟元",
            trades="成交筆數",
            open="開盤指數",
            high="最高指數",
            low="最低指數",
            close="收盤指數",
        ),
        era="Minguo",
    ),
    Vendor("a Thai source", signs=("วันที่",), era="Buddhist"),
    Vendor(
        "FRED",
        yields=r"[DW]?GS\d+(?:MO)?|DFII\d+|IRLTLT01\w+|IR3TIB01\w+|[DW](?:AAA|BAA)|THREEFY\d+|"
        r"T\d+Y(?:\dY|\dM|IE)|BAML\w+EY|DFF|FEDFUNDS|MORTGAGE\d+US",
    ),
    Vendor("Stooq", yields=r"\d+[a-z]{2}[ym][._]b(?:_[dwm])?|\d+[ym][a-z]{2}y[._]b(?:_[dwm])?"),
    Vendor("the Bank of England", yields=r"IU[DM][SML]NPY|IUDBEDR|IUDSOIA"),
    Vendor("Yahoo", yields=r"\^(?:TNX|TYX|FVX|IRX)"),
    Vendor("LSEG", yields=r"[A-Z]{2}\d+[YM]T?=(?:RR|X|TWEB)"),
)
_SIGNS = [(set(fold(sign).split(",")), one) for one in VENDORS for sign in one.signs]


def key_of(heading: str) -> str:
    """A heading as the table spells it."""
    return fold(heading).strip("<>")


def recognise(rows: Sequence[Sequence[str]]) -> Vendor:
    """Whose file begins with these rows."""
    for vendor in VENDORS:
        if rows and vendor.first_row and re.fullmatch(vendor.first_row, ",".join(rows[0])):
            return vendor
    headings = [{key_of(cell) for cell in row} for row in rows]
    found = [
        one
        for row, keys in enumerate(headings)
        for signs, one in _SIGNS
        if signs <= keys and not (one.may_be_tickers and _are_markets(one, rows[row:]))
    ] or [Vendor()]
    # A file that was put together from several keeps all their words.
    return replace(found[0], meanings=ChainMap(*(dict(one.meanings) for one in found)))


def _are_markets(vendor: Vendor, rows: Sequence[Sequence[str]]) -> bool:
    """Whether, under the header in the first row, the close mostly lies outside the day's range."""
    meanings, inside = list(map(vendor.plain, rows[0])), []
    for row in rows[1:]:
        with suppress(ValueError):
            low, start, close, high = (
                float(row[meanings.index(name)].replace(",", "."))
                for name in ("low", "open", "close", "high")
            )
            inside.append(low <= min(start, close) and max(start, close) <= high)
    return 2 * sum(inside) < len(inside)


def instrument_in(file_name: str) -> str | None:
    """The instrument, if some vendor names its downloads like this."""
    found = (re.fullmatch(one.file_name, file_name, re.I) for one in VENDORS if one.file_name)
    return next((match[1] for match in found if match), None)


def is_yield_code(name: str) -> bool:
    """Whether some vendor calls a yield so."""
    return any(re.fullmatch(one.yields, name, re.I) for one in VENDORS if one.yields)
