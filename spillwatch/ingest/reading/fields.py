"""What a column's heading says that it holds, in the languages that vendors write in.

A heading counts only if every word of it is known, so "Low Volatility Index" stays a market.
Where the words are unknown, `quotes` looks at the numbers instead.
"""

import re
from enum import Enum, auto
from functools import lru_cache

from spillwatch.ingest.reading.languages import fold, words


class Field(Enum):
    """In a heading with several known words, the first of these wins."""

    OTHER = auto()
    FACTOR = auto()  # of a split, or of all adjustments
    VOLUME = auto()
    RETURN = auto()
    CHANGE = auto()
    OPEN = auto()
    HIGH = auto()
    LOW = auto()
    PREVIOUS = auto()
    UNADJUSTED = auto()
    ADJUSTED = auto()
    CLOSE = auto()
    LAST = auto()
    PRICE = auto()


# Best first.
PRICES = (Field.ADJUSTED, Field.CLOSE, Field.UNADJUSTED, Field.LAST, Field.PRICE, Field.PREVIOUS)
RETURNS = (Field.RETURN, Field.CHANGE)

_WORDS = {
    Field.OTHER: "remark remarks comment comments flag flags status "
    "dividend dividends div gains bid ask vwap mid currency ccy exchange "
    "openint interest trades cap time per währung devise moneda divisa valuta waluta",
    Field.FACTOR: "split splits",
    Field.VOLUME: "volume vol turnover shares volumen umsatz stücke stück volym volyymi volumi "
    "wolumen obrót objem forgalom hacim hac объём объем обсяг όγκος 出来高 成交量 交易量 成交额 "
    "거래량 الحجم נפח ปริมาณ kl",
    Field.RETURN: "return returns ret rendite rendement retorno rendimento rentabilidad avkastning "
    "доходность 收益率 수익률",
    Field.CHANGE: "change chg pct var variation variación variazione variação veränderung änderung "
    "verandering förändring muutos zmiana změna fark изм изменение μεταβολή 変化率 前日比 涨跌幅 "
    "漲跌幅 변동 등락률 perubahan التغير שינוי",
    Field.OPEN: "open opening eröffnung eröffnungskurs erster ouverture ouv premier apertura "
    "abertura abrir openen öppning öppen öppningskurs åbning åpning avaus otwarcie otevření nyitó "
    "deschidere açılış откр открытие відкриття άνοιγμα 始値 开盘 开盘价 開盤 開盤價 開市 시가 "
    "pembukaan buka mở افتتاح פתיחה ราคาเปิด",
    Field.HIGH: "high highest max maximum hoch höchst tageshoch haut máximo máxima massimo alto "
    "hoog högst högsta høj høy ylin najwyższy maks maksimum maxim yüksek макс максимум υψηλό 高値 "
    "高 最高 最高价 最高價 고가 tertinggi cao أعلى גבוה ราคาสูงสุด",
    Field.LOW: "low lowest min minimum tief tiefst tagestief bas mínimo mínima minimo baixo laag "
    "lägst lägsta lav alin najniższy minim düşük мин минимум χαμηλό 安値 低 最低 最低价 最低價 "
    "저가 terendah thấp أدنى נמוך ราคาต่ำสุด",
    Field.PREVIOUS: "prev previous preclose prior yest vortag veille précédent anterior "
    "precedente 前收盘",
    Field.UNADJUSTED: "unadj unadjusted closeunadj raw",
    Field.ADJUSTED: "adj adjusted adjustment adjclose adjustedclose closeadj adjprc adjprice "
    "bereinigt bereinigter angepasst ajusté ajustée ajustado ajust aggiustata aggiustato "
    "rettificata aangepast aangepaste justerad justeret justert skorygowane düzeltilmiş "
    "скорр скорректированная 調整後終値 复权收盘价 수정종가",
    Field.CLOSE: "close closing settle settlement schluss schlusskurs clôture fermeture cierre "
    "cerrar fechamento fecho chiusura slot slotkoers stängning stängningskurs slutkurs lukkekurs "
    "luk sluttkurs päätös päätöskurssi zamknięcie zamknięcia závěr závěrečný záró záróár închidere "
    "kapanış закрытие закрытия закр закриття κλείσιμο 終値 收盘 收盘价 收盤 收盤價 收市 종가 "
    "penutupan tutup đóng إغلاق الإغلاق סגירה נעילה ราคาปิด",
    Field.LAST: "last zuletzt letzter dernier último ultimo última laatste senaste senast seneste "
    "sidste siste viimeisin ostatnio ostatni poslední şimdi son последняя τελευταία 最新价 "
    "terakhir cuối اخر آخر אחרון ล่าสุด",
    Field.PRICE: "price prices prc value nav level kurs preis wert cours prix valeur precio "
    "valor preço cotação cotización prezzo valore koers prijs pris kurssi hinta cena kurz ár "
    "árfolyam preț fiyat цена ціна τιμή 価格 基準価額 价格 價格 가격 harga giá سعر السعر שער ราคา",
}
_FILLERS = (
    "de di del du la plus of day daily total net log simple percent stock stocks capital market "
    "official traded px obs d usd eur gbp chf jpy cửa lần"
)
_DATES = (
    "date dates day time datetime timestamp period month tradedate datadate datum tag fecha data "
    "dato dag jour giorno päivä päivämäärä pvm dátum dzień tarih дата ημερομηνία 日付 日付け "
    "年月日 日期 交易日期 날짜 일자 tanggal tarikh ngày التاريخ تاريخ תאריך วันที่"
)
_DATE_FILLERS = "observation trade trading price as of exchange"
# Best first.
_MARKETS = (
    "ticker tickers symbol ric market security instrument tic isin permno code id secid asset "
    "series name index country location symbole símbolo simbolo kürzel wkn markt "
    "mercado marché nombre nom nome naam país pays land тикер 銘柄コード 銘柄 コード "
    "代码 股票代码 종목코드"
)
_TIMES = "open opening close closing start end unix epoch ts ms utc index"  # may stand beside those
# What the rows above a table say of each column, other than its name.
_METADATA = (
    "unit units multiplier decimals precision currency source frequency type category description "
    "comment comments note notes last update updated publication format scale adjustment seasonal "
    "dezimalstellen einheit dimension kategorie quelle stand vom kommentar bemerkung zeitformat "
    "unité périodicité magnitude unidad frecuencia fuente"
)
_CLASSES = "equity equities stock stocks share shares common etf fund index spot crypto commodity"
_SERIES = "eq be bz bl sm st sz"  # of shares on India's exchanges
_VENUES = "nyse amex xetra lse tsx asx hkex euronext otc prime standard main"
_PLACEHOLDER = re.compile(
    r"[xy]\d?|0|(?i:(?:v|col|column|series|unnamed:|field|trdprc)[ _]?\d|"
    r"rate|index|series|quote|fixing|yield|amount|figure|observation)"
)
_VAGUE = (
    "rate index series data quote fixing yield amount figure observation spot mid nav asset unit "
    "price liquidative rucknahmepreis ausgabepreis anteilspreis 单位净值"
)
_GENERIC = f"{_VAGUE} net per share total tr px"
_FACTOR = re.compile(
    r"(?:cum\w*[ _.-]*)?(?:price[ _.-]*)?(?:adj|split)\w*?[ _.-]*"
    r"(?:factor|fac|coef\w*|ratio|mult\w*)|"
    r"cum\w*?[ _.-]*factor|(?:split|bereinigungs|anpassungs)faktor|.?复权因子|調整係数"
)
_YIELD = re.compile(
    r"(?<![a-z])(?:yields?|ytm|yld[ _]|taux)|rendite|interest[ _]rate|利回り|国债收益率"
)
_TERM = r"\d\d?[ -]?(?:y|yrs?|years?|ans|jahre?|anos|anni|mo|年)"
_BOND = re.compile(
    rf"(?<!\d){_TERM}(?![a-z])|bond|bund|treasur|gilt|gov|sovereign|anleihe|umlauf|国債"
)
_BARE_TERM = re.compile(rf"(?:[a-z]{{2,4}}[ _]?)?{_TERM}(?: ?\(?%\)?)?")
_FUND = re.compile(r"(?:high|dividend)[ _-]?yield|\b(?:etf|fund|index|futures?)\b")
_SUMMARIES = "total sum average avg mean median min max minimum maximum count highest lowest summe"

_FIELDS = {word: field for field, text in _WORDS.items() for word in fold(text).split()}
_FILLER_WORDS, _DATE_WORDS, _MARKET_WORDS = (
    fold(text).split() for text in (_FILLERS, _DATES, _MARKETS)
)
_AFFIX = re.compile(r"[ ._:|-]+")


def _tokens(heading: str) -> list[str]:
    bare = re.sub(r"\(.*?\)|\[.*?\]", " ", heading[:100])
    return words(fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)))


def is_known(word: str) -> bool:
    """Whether the word is in any of the lists."""
    return fold(word) in _FIELDS or fold(word) in _DATE_WORDS


@lru_cache(maxsize=4096)
def field_of(heading: str) -> Field | None:
    """What the heading names; None if it is not only about that."""
    if _FACTOR.fullmatch(fold(heading[:100]).lstrip("0123456789. ")):
        return Field.FACTOR
    if heading.lower().endswith(("_flag", "_flags", "_status")):
        return Field.OTHER
    tokens = [token for token in _tokens(heading) if token not in _FILLER_WORDS]
    if not tokens:
        return Field.CHANGE if "%" in heading else None
    if any(_FIELDS.get(token) in PRICES for token in tokens):
        tokens = [token for token in tokens if token != "split"]  # a split-adjusted close
        tokens += ["adj"] * bool(re.search(r"[(\[](?:split.)?adj", heading.lower()))
    if not _FIELDS.keys() >= set(tokens) or re.search(r"\d\d", heading):
        return None
    field = min((_FIELDS[token] for token in tokens), key=lambda field: field.value)
    # Bloomberg's PX_CLOSE_1D is the close of the period before.
    return Field.PREVIOUS if field is Field.CLOSE and "1d" in heading.lower() else field


def is_adjusted(heading: str) -> bool:
    """Whether a heading such as "Adj High" says so."""
    return any(_FIELDS.get(token) is Field.ADJUSTED for token in _tokens(heading))


def split_heading(heading: str) -> tuple[str, str] | None:
    """The market and the field in a heading such as "DAX.Close" or "Adj Close_DAX"."""
    cuts = list(_AFFIX.finditer(heading))
    pairs = [(heading[: cut.start()], heading[cut.end() :]) for cut in cuts]
    for market, field in pairs + [(after, before) for before, after in reversed(pairs)]:
        known = _FIELDS.keys() >= set(_tokens(field)) or field_of(field) is Field.FACTOR
        if market and known and field_of(field) not in (None, Field.PRICE, Field.OTHER):
            return market, field
    return None


def is_date_heading(heading: str) -> bool:
    """Whether the heading says "date"."""
    tokens = [token for token in _tokens(heading) if token not in _DATE_FILLERS.split()]
    return bool(tokens) and all(token in _DATE_WORDS for token in tokens)


def is_time_heading(heading: str) -> bool:
    """The same, or it says which moment, as "Open time" and "unix" do."""
    tokens = [token for token in _tokens(heading) if token not in _DATE_FILLERS.split()]
    known = all(token in _DATE_WORDS or token in _TIMES.split() for token in tokens)
    return known and any(token in (*_DATE_WORDS, "unix", "epoch", "ts") for token in tokens)


def is_metadata(label: str) -> bool:
    """Whether a row with this label describes the columns, as "Unit" and "Last update" do."""
    tokens = [token for token in _tokens(label) if token not in ("date", "time", "code", "of")]
    return bool(tokens) and all(token in fold(_METADATA).split() for token in tokens)


def is_plainly_price(heading: str) -> bool:
    """Whether it names a price, and is neither as short as a ticker nor a style such as Value."""
    tokens = _tokens(heading)
    wordy = len("".join(tokens)) > 4 and not any(t.startswith(("val", "level")) for t in tokens)
    return wordy and field_of(heading) in PRICES[:-1]


def is_placeholder(heading: str) -> bool:
    """Whether any instrument's only column might bear this heading."""
    generic = all(token in _GENERIC.split() or token in _FIELDS for token in _tokens(heading))
    # Without a digit or a ticker's capitals, such words in any mix say what, and not whose.
    worded = len(heading) > 3 and not re.search(r"\d|^[A-Z]{1,5}$", heading)
    vague = any(token in _VAGUE.split() for token in _tokens(heading))
    return bool(_PLACEHOLDER.fullmatch(heading)) or (generic and worded and vague)


def is_class(name: str, heading: str) -> bool:
    """Whether it is a kind of instrument or a venue, such as EQ or NYSE, and not one instrument."""
    kind = " ".join(_tokens(heading))
    if kind == "series":
        return name.lower() in _SERIES.split()
    classes = _CLASSES * (kind in ("asset", "instrument", "security"))
    return kind not in ("ticker", "symbol") and name.lower() in f"{_VENUES} {classes}".split()


def hints_at_factor(heading: str) -> bool:
    """Whether a heading such as "DAX Split" or "Faktor" may be that of a split factor."""
    return bool(re.search(r"split|fa[ck]tor$|facteur|fattore", heading.lower()))


def has_date_word(heading: str) -> bool:
    """Whether it heads dates of any kind, as "Ex-Date" does."""
    tokens = _tokens(heading)
    return len(tokens) <= 3 and any(token in _DATE_WORDS for token in tokens)


def says_yield(heading: str) -> bool:
    """Whether the heading of one of an instrument's columns speaks of a yield."""
    return bool(_YIELD.search(fold(heading[:300]))) and not _FUND.search(heading[:300].lower())


def names_a_yield(name: str) -> bool:
    """Whether a name or title is plainly a bond yield's. A fund with "Yield" in its name is not."""
    text = fold(name[:300])
    alone = not re.sub(r"[\W_]|mid|last|close|to maturity|ytm", "", _YIELD.sub("", text))
    return bool(_BARE_TERM.fullmatch(text) or (says_yield(text) and (alone or _BOND.search(text))))


def market_rank(heading: str) -> int | None:
    """How plainly the heading says "market": 0 is best, and None is not at all."""
    tokens = _tokens(heading)
    known = tokens and all(token in _MARKET_WORDS for token in tokens)
    return min(map(_MARKET_WORDS.index, tokens)) if known else None


def is_summary(label: str) -> bool:
    """Whether a row with this label sums up the rows above it."""
    return any(token in _SUMMARIES.split() for token in _tokens(label))
