"""What the headings and words in a file of positions mean."""

import re
from enum import Enum, auto

from spillwatch.ingest.reading import fields
from spillwatch.ingest.reading.languages import fold


class Role(Enum):
    """Of a column. In a heading with several known words, the first of these wins."""

    MODIFIER = auto()  # changes what an amount means, in a way that books do not model
    TYPE = auto()  # of instrument, or of the row
    SIDE = auto()
    LONG = auto()
    SHORT = auto()
    CURRENCY = auto()
    DATE = auto()
    BOOK = auto()
    MARKET = auto()
    QUANTITY = auto()
    VALUE = auto()


_HEADINGS = {
    Role.MODIFIER: r"(contract |price |point |value |unit )?(multiplier|mult|factor|scale|scaling)|"
    r"(contract|lot) size|point value|delta|strike( price)?|put call|call put|leverage|"
    r"hedge ratio|(fx|exchange) rate|fx|unit",
    Role.TYPE: r"((asset|instrument|security|product|position|option) )?(type|class|kind)|status|"
    r"state|active",
    Role.SIDE: r"(position )?(side|direction|sign)|long (or )?short|short long|l s|ls|buy sell|b s|"
    r"richtung|seite|sens",
    Role.LONG: r"long( (market )?value| amount| quantity| qty)?",
    Role.SHORT: r"short( (market )?value| amount| quantity| qty)?",
    Role.CURRENCY: r"((local|position|trade|trading|instrument) )?(currency|ccy|curr?|crncy)"
    r"( code)?|wahrung|devise|moneda|divisa|valuta|waluta",
    Role.DATE: r"as ?of( date)?|((position|valuation|business|cob|report|reporting|holding) )?date|"
    r"cob|stichtag",
    Role.BOOK: r"book( name| id)?|buch",
    Role.QUANTITY: r"(net )?(quantity|qty|shares|units)( held)?|(number|no) of (shares|units)|"
    r"anzahl|stuck(zahl)?|menge|quantite|cantidad|quantita|antal|数量",
    Role.VALUE: r"((net|base|local|current) )?((market|mkt|position) ?)?val(ue)?( base| local)?|"
    r"mv|nmv|(net )?(amount|exposure|notional)|(markt|kurs)?wert|betrag|valeur|montant|"
    r"valor( de mercado)?|importe|valore|controvalore|waarde|市值|評価額",
}
_SCALES = {
    1e3: r"(?<![\d,.])'?000'?s?(?![\d,.])|\bthousands?\b|\btsd\b|\b[kt](?:eur|usd|gbp|chf)\b",
    1e6: r"\bmillions?\b|\b(?:mn|mm|mio|mln)\b|\bm(?:eur|usd|gbp|chf)\b",
    1e9: r"\bbillions?\b|\b(?:bn|mrd)\b",
}
_LETTERS = {"k": 1e3, "m": 1e6}
_LONG = "long l buy b bought + 1 +1 kauf achat compra acquisto 買 多"
_SHORT = "short s sh sell sold ss - -1 verkauf leerverkauf vente venta venda vendita 売 空"
SIGNS = dict.fromkeys(_LONG.split(), 1.0) | dict.fromkeys(_SHORT.split(), -1.0)
SIGNS |= {"sell short": -1.0, "short sell": -1.0, "sold short": -1.0}
# Rows of these kinds do not gain and lose their value times the market's return.
NOT_LINEAR = re.compile(
    r"\b(?:options?|calls?|puts?|warrants?|swaptions?|inverse|closed|cancell?ed|expired|inactive)\b"
)
NEUTRAL = re.compile(r"|1(?:[.,]0{1,2}|[.,]0{4,})?|100 ?%|shares?|pcs|-|n/?a")  # as a modifier
DERIVATIVE = re.compile(r"\b(?:futures?|fut|forwards?)\b")  # whose contracts have a size


def is_currency(text: str) -> bool:
    """Whether it is a code such as EUR, in any case."""
    from babel.numbers import is_currency

    return len(text) == 3 and is_currency(text.upper())


def currency_in(heading: str) -> str | None:
    """The currency that a heading such as "Value (USD)" states, or "base"."""
    words = re.findall(r"[a-z]+|[$€£¥]", _spaced(heading))
    named = (w for w in words if w == "base" or w in "$€£¥" or (w != "mkt" and is_currency(w)))
    return next(named, None)


def scale_in(text: str, is_heading: bool) -> float:
    """What a heading such as "Value (000s)", or a title with "in millions", multiplies by."""
    text = fold(text)
    if not is_heading:
        text = " ".join(re.findall(r"\bin (?:\S+ )?[a-z']\S*|\(.*?\)|'000", text))
    elif match := re.search(r"(?:[(\[$€£]|\b(?:in|eur|usd|gbp|chf) )([km])\b", text):
        return _LETTERS[match[1]]
    return next((size for size, pattern in _SCALES.items() if re.search(pattern, text)), 1.0)


def role_of(heading: str) -> Role | None:
    """What a column holds; None if its heading does not say."""
    whole = " ".join(re.findall(r"\w+", _spaced(heading)))
    bare = re.sub(r"\(.*?\)|\[.*?\]|" + "|".join(_SCALES.values()), " ", _spaced(heading))
    words = [
        w for w in re.findall(r"\w+", bare) if w not in ("in", *_LETTERS) and not is_currency(w)
    ]
    for role, pattern in _HEADINGS.items():
        if re.fullmatch(pattern, whole) or re.fullmatch(pattern, " ".join(words)):
            return role
    if fields.market_rank(heading) is not None:
        return Role.MARKET
    # A trade's date is not the date of the book.
    return Role.DATE if fields.is_date_heading(heading) and len(words) == 1 else None


def _spaced(heading: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading[:100]))
