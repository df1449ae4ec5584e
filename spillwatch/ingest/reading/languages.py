"""Words as they are compared, and the names of months and weekdays from the Unicode CLDR."""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

from spillwatch.errors import InputError

# Tried unasked. Any other language of the CLDR can be named.
_USUAL = (
    "en de fr es pt it nl sv da nb fi is pl cs sk sl hr bs sr sr_Latn hu ro bg ru uk el tr et lv "
    "lt ca he ar fa hi bn th vi id ms fil af sw kk az ka hy sq mk mt"
)
# Letters, with the vowel signs of Indian scripts and Thai.
WORD = r"(?:[^\W\d_]|[\u0900-\u0963\u0980-\u09e3\u0e31-\u0e4e])+"
_ACCENTS = dict.fromkeys(range(0x300, 0x370)) | {ord("ı"): "i"}


class Language(NamedTuple):
    """Its words in folded form."""

    months: dict[str, int]
    weekdays: frozenset[str]


def fold(text: str) -> str:
    """Lower case, without accents or full-width forms."""
    if text.isascii():
        return text.lower()
    bare = unicodedata.normalize("NFKD", text).casefold().translate(_ACCENTS)
    return unicodedata.normalize("NFC", bare)


def words(text: str) -> list[str]:
    """The runs of letters, in lower case and with their accents."""
    return re.findall(WORD, text.lower())


@cache
def language(code: str) -> Language:
    """Whole names, abbreviations, and any start of three letters or more that fits one month."""
    from babel import Locale, UnknownLocaleError

    try:
        locale = Locale.parse(code.replace("-", "_"))
    except (UnknownLocaleError, ValueError):
        raise InputError(f"--language: {code!r} is not a language code, such as de or pl") from None
    forms = [(use, width) for use in ("format", "stand-alone") for width in ("wide", "abbreviated")]
    starts: dict[str, set[int]] = {}
    whole: dict[str, set[int]] = {}
    for use, width in forms:
        for number, name in locale.months[use][width].items():
            for word in words(fold(name.replace(".", "")))[-1:]:
                whole.setdefault(word, set()).add(number)
                for length in range(3, len(word)):
                    starts.setdefault(word[:length], set()).add(number)
    if locale.language == "de":  # as Excel and Austria write them
        whole |= {"mrz": {3}, "maerz": {3}, "janner": {1}}
    if locale.language == "he":  # "in March" is one word
        whole |= {f"ב{word}": found for word, found in whole.items()}
    days = [name for use, width in forms for name in locale.days[use][width].values()]
    return Language(
        {word: min(found) for word, found in (starts | whole).items() if len(found) == 1},
        frozenset(
            word[:length] for name in days for word in words(fold(name)) for length in (2, 3, 4, 99)
        ),
    )


@cache
def speakers(
    found: frozenset[str], code: str | None, english_will_do: bool
) -> tuple[Language, ...]:
    """The languages in which each word is a month or a weekday."""

    def fits(one: Language) -> bool:
        return all(word in one.months or word in one.weekdays for word in found)

    if code is None and english_will_do and fits(language("en")):
        return (language("en"),)
    return tuple(filter(fits, map(language, [code] if code else _USUAL.split())))


def is_month(word: str) -> bool:
    """Whether the word names a month in one of the usual languages."""
    return any(fold(word) in language(code).months for code in _USUAL.split())
