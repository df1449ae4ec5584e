"""What the headings and words in a file of positions mean."""

import re
from collections.abc import Collection
from enum import Enum, auto
from itertools import takewhile

from spillwatch.ingest.reading import fields
from spillwatch.ingest.reading.languages import fold


class Role(Enum):
    """Of a column. A heading has the first that fits it."""

    MODIFIER = auto()  # changes what an amount means, in a way that books do not model
    TYPE = auto()  # of instrument, or of the row
    REMARK = auto()  # may say "sell" or "short" and mean no side
    SIDE = auto()
    LONG = auto()
    SHORT = auto()
    CURRENCY = auto()
    OTHER_DATE = auto()
    DATE = auto()
    BOOK = auto()
    ACCOUNT = auto()  # the book, if it has the book's name
    MARKET = auto()
    QUANTITY = auto()
    VALUE = auto()


_UNITS = "quantity|qty|shares|units"
_SIZE = rf"( (market )?value| mv| amount| exposure| positions?| {_UNITS.replace('|', '| ')})?"
_HEADINGS = {
    Role.MODIFIER: r"(contract |price |point |value |unit )?(multiplier|mult|factor|scale|scaling)|"
    r"(contract|lot) size|point value|delta|strike( price)?|put call|call put|leverage|"
    r"hedge ratio|(fx|exchange) rate|fx|unit",
    Role.TYPE: r"((asset|instrument|security|product|position|option) )?(type|class|kind)|status|"
    r"state|active",
    Role.REMARK: r".*\b(rating|recommendation|view|outlook|horizon|term|description|comments?|"
    r"notes?|remarks?|interest)|(short|long) name",
    Role.SIDE: r"(position )?(side|direction|sign)|richtung|seite|sens|"
    r"(long (or )?short|short long|l s|ls|buy sell|b s)( flag| indicator| ind| code)?",
    Role.LONG: rf"long{_SIZE}|is long|long flag",
    Role.SHORT: rf"short{_SIZE}|is short|short flag",
    Role.CURRENCY: r"((local|position|trade|trading|instrument) )?(currency|ccy|curr?|crncy)"
    r"( code)?|wahrung|devise|moneda|divisa|valuta|waluta",
    Role.OTHER_DATE: r".*(trade|settle|matur|expir|purchase|acqui|open|entry|pric|issue|updat|"
    r"value|modif|creat|coupon|divid|kauf|handel|fallig).*(date|dt|datum|tag)|timestamp|time",
    Role.DATE: r"((as ?of|positions?|holdings?|portfolio|valuation|business|cob|eod|report(ing)?|"
    r"snapshot|effective|nav|run) )?(date|dt)|as ?of|cob|stichtag|(bewertungs|bestands)datum",
    Role.BOOK: r"book( name)?|buch",
    Role.ACCOUNT: r"(portfolio|account|fund|desk|strategy|depot|book)( name| id| code)?",
    Role.QUANTITY: rf"(net )?({_UNITS})( held)?|(number|no) of (shares|units)|"
    r"anzahl|stuck(zahl)?|menge|quantite|cantidad|quantita|antal|数量",
    Role.VALUE: r"((net|base|local|current) )?((market|mkt|position) ?)?val(ue)?( base| local)?|"
    r"mv|nmv|(net )?(amount|exposure|notional)|(markt|kurs)?wert|betrag|valeur|montant|"
    r"valor( de mercado)?|importe|valore|controvalore|waarde|市值|評価額",
}
_SCALE_WORDS = {
    1e3: "k 000 000s x1000 1000s thousand thousands tsd tausend milliers miles migliaia 千円 千元",
    1e4: "万元 万円",
    1e5: "lakh lakhs",
    1e6: "m mn mm mio mln mil million millions millionen millones milioni 百万円 百万元",
    1e7: "cr crore crores",
    1e9: "bn mrd billion billions milliarden",
}
_SCALES = {word: size for size, words in _SCALE_WORDS.items() for word in words.split()}
_HARMLESS = f"in of base local net signed ccy currency x {_UNITS.replace('|', ' ')}"
_CURRENCY_NAMES = {"€": "EUR", "$": "USD", "£": "GBP", "¥": "JPY", "EURO": "EUR", "YEN": "JPY"}
_CURRENCY_NAMES |= {"US DOLLAR": "USD", "US$": "USD", "POUND": "GBP", "GBX": "GBX", "PENCE": "GBX"}
_LONG = "long l buy b bot bought + 1 +1 kauf achat longue compra comprado largo acquisto lang"
_LONG += " 買 買建 多 多头 买"
_SHORT = "short s sh shrt sld sell sold ss - -1 verkauf leerverkauf vente courte venta vendido"
_SHORT += " corto venda vendita kort 売 売建 空 空头 卖"
_SIGNS = dict.fromkeys(_LONG.split(), 1.0) | dict.fromkeys(_SHORT.split(), -1.0)
_YES, _NO = {"y", "yes", "true", "1", "x"}, {"n", "no", "false", "0", ""}
# Pairs that often mark a side, though not surely, or not surely which.
_DOUBTFUL_SIDES: tuple[set[str], ...] = (
    {"k", "v"},
    {"c", "v"},
    {"a", "v"},
    {"d", "c"},
    {"s", "h"},
    {"dr", "cr"},
)
_DOUBTFUL_SIDES += ({"debit", "credit"}, {"asset", "liability"})
# Rows of these kinds do not gain and lose their value times the market's return.
NOT_LINEAR = re.compile(
    r"\b(?:options?|calls?|puts?|warrants?|swaptions?|inverse|closed(?![ -]end)|cancell?ed|"
    r"expired|inactive)\b"
)
DERIVATIVE = re.compile(r"\b(?:futures?|fut|forwards?|swaps?|cfds?)\b")
_UNIT_PHRASE = re.compile(r"\b[Ii][Nn] ((?:\S+ ?){1,2})|\((.*?)\)|^(.{1,14})$|\b([A-Z]{3} ?\S+)$")
_NEUTRAL = re.compile(r"1(?:[.,]0{1,2}|[.,]0{4,})?|100 ?%")
_TOTAL = re.compile(
    r"(?:(?:grand|sub|net|gross|long|short|book|portfolio|account|positions?|exposure|value|totals?|"
    r"subtotal|sum|summe|gesamt|zwischensumme|totale|totaal|合計|合计)\W*)+"
)


def currency_of(text: str) -> str | None:
    """The code of a currency, however it is written. GBp is pence."""
    from babel.numbers import is_currency

    if text == "GBp":
        return "GBX"
    code = text.upper()
    return _CURRENCY_NAMES.get(code) or (code if len(code) == 3 and is_currency(code) else None)


def _words(text: str) -> list[str]:
    """With a scale parted from its currency, as in EURm and TEUR."""
    found: list[str] = []
    for word in re.findall(r"\w+|[$€£¥%]", _spaced(re.sub(r"\b[Tt](?=[€$]|EUR)", "k ", text))):
        cuts = [(word[:3], word[3:]), (word[-3:], word[:-3])]
        pair = next((cut for cut in cuts if cut[1] in _SCALES and currency_of(cut[0])), None)
        found += pair or [word]
    return found


def states_currency(heading: str) -> bool:
    """Whether a heading such as "Value (USD)" or "Base value" puts all amounts in one."""
    return any(word == "base" or currency_of(word) for word in _words(heading))


def currency_stated(heading: str) -> str:
    """The code of the currency that such a heading names, if it does."""
    return next(filter(None, map(currency_of, _words(heading))), "")


def currency_noted(note: str) -> str:
    """The same for a title or a footnote, such as "Amounts in USD"."""
    found = re.search(r"\b[Ii]n (?:\w+ of )?([A-Z]{3}\b|[$€£¥])", note[:300])
    return (found and currency_of(found[1])) or ""


def counts_units(heading: str) -> bool:
    """Whether it heads quantities, and not money."""
    return role_of(heading) is Role.QUANTITY or bool({*_UNITS.split("|")} & {*_words(heading)})


def scale_of(heading: str) -> float | None:
    """What a heading such as "Value (000s)" multiplies by; None if its brackets are not known."""
    bracketed = _words(" ".join(re.findall(r"[(\[（].*?[)\]）]", heading[:100])))
    if not all(map(_qualifies, bracketed)):
        return None
    return next((_SCALES[word] for word in _words(heading) if word in _SCALES), 1.0)


def scale_stated(note: str) -> float:
    """The same for a title or a footnote, such as "Amounts in EUR millions"."""
    for phrase in _UNIT_PHRASE.findall(note[:300]):
        words = _words("".join(phrase))
        known = list(takewhile(_qualifies, words)) if phrase[0] else words
        if all(map(_qualifies, known)) and (sizes := [_SCALES[w] for w in known if w in _SCALES]):
            return sizes[0]
    return 1.0


def _qualifies(word: str) -> bool:
    return word in _SCALES or word in _HARMLESS.split() or bool(currency_of(word))


def role_of(heading: str) -> Role | None:
    """What a column holds; None if its heading does not say."""
    if "%" in heading:
        return None
    whole = " ".join(_words(heading))
    bare = _words(re.sub(r"[(\[（].*?[)\]）]", " ", heading[:100]))
    words = [word for word in bare if not (word == "in" or word in _SCALES or currency_of(word))]
    for role, pattern in _HEADINGS.items():
        if re.fullmatch(pattern, whole) or re.fullmatch(pattern, " ".join(words)):
            return role
    return None if fields.market_rank(heading) is None else Role.MARKET


def side_of(cell: str) -> float | None:
    """1 for a word for long, and -1 for short. "Short Equity" is one, and "Short term" is not."""
    words = fold(cell).split()
    if len(words) in (2, 3) and not {"term", "dated", "duration", "end", "bond"} & {*words}:
        found = {_SIGNS[word] for word in words if word in ("long", "short")}
        return found.pop() if len(found) == 1 else None
    return _SIGNS.get(fold(cell))


def flag_of(cell: str) -> bool | None:
    """Yes or no."""
    return fold(cell) in _YES if fold(cell) in _YES | _NO else None


def may_be_sides(cells: Collection[str]) -> bool:
    """Whether a column that is not read could mark some rows as short."""
    folded = {fold(cell) for cell in cells} - {""}
    shorts = (
        cell for cell in folded if len(cell) > 2 and cell[0].isalpha() and side_of(cell) == -1
    )
    return folded in _DOUBTFUL_SIDES or any(shorts)


def has_the_sign(heading: str) -> bool:
    """Whether a minus under this heading would mark a short position."""
    return bool(
        re.search(r"position|holding|weight|gewicht|exposure|notional|nominal|% of", fold(heading))
    )


def modifies(cell: str) -> bool:
    """Whether the cell, under a `Role.MODIFIER`, is anything but one or a mere label."""
    text = fold(cell)
    sized = re.match(r"[-+(]?[.,]?\d", text) or text in (
        "p",
        "c",
        "put",
        "call",
        "lots",
        "contracts",
    )
    return bool(sized or _SCALES.keys() & {*_words(cell)}) and not _NEUTRAL.fullmatch(text)


def is_total(label: str) -> bool:
    """Whether a row with this label sums up others. A firm called Total SA does not."""
    return bool(_TOTAL.fullmatch(fold(label[:40])))


def _spaced(heading: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading[:100]))
