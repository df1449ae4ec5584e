"""The encoding of text that is not Unicode. Nothing in such a file states it."""

import re

from spillwatch.ingest.reading import fields, languages

_USUAL = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "koi8_r", "iso8859_2", "mac_roman", "cp850"),
)
_SAMPLE, _LONGEST = 2**18, 200  # bytes; characters of a cell


def guess(content: bytes) -> str:
    """The code page that yields known headings or months, or else the likeliest one."""
    lines = content[:_SAMPLE].splitlines()[: None if len(content) <= _SAMPLE else -1]
    sample = b"\n".join(line for line in lines if not line.isascii())
    scores = {}
    for encoding in _USUAL:
        try:
            cells = {cell[:_LONGEST] for cell in re.split(r"[,;\t|\n]", sample.decode(encoding))}
        except UnicodeDecodeError:
            continue
        words = {
            (word, any(map(str.isdigit, cell))) for cell in cells for word in languages.words(cell)
        }
        scores[encoding] = sum(_weight(*found) for found in words if not found[0].isascii())
    best = max(scores, key=scores.__getitem__)
    # Western text has its accents one or two at a time; other scripts fill whole words.
    if scores[best] or not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xff]){2}", sample):
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=list(scores)).best()
    return match.encoding if match else best


def _weight(word: str, beside_digits: bool) -> int:
    """Three garbled letters can spell some language's month by chance; a heading seldom."""
    return (
        3 if fields.is_known(word) else beside_digits and len(word) > 2 and languages.is_month(word)
    )
