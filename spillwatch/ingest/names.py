"""Which market a heading or a file's name means."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from spillwatch.errors import InputError
from spillwatch.ingest.reading.languages import fold
from spillwatch.ingest.reading.vendors import instrument_in

# What a browser or a daily job adds to a file's name: " (2)", or a date.
_COPY = re.compile(r"\s*\(\d+\)$")
_STAMP = re.compile(
    _COPY.pattern + r"|[ _.-]*(?<!\d)(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d(?:[T_ -]?\d{4,6})?(?!\d)"
)
# And what a vendor adds: the first and last dates of the download.
_SPAN = re.compile(r"(?:[ _.-]+(?:to|from))?[ _.-]+\d\d?([-_.])\d\d?\1(?:19|20)\d\d(?!\d)")


def name_key(name: str) -> str:
    """The same for all spellings of a name."""
    return unicodedata.normalize("NFKC", name).casefold()


def loose_key(name: str) -> str:
    """The same also where a name has picked up punctuation, tags or a terminal's colours."""
    return re.sub(r"<[^<>]{1,20}>|&\w+;|\x1b\[[\d;]*m|[\W_]", "", name_key(name))


def _spaced(text: str) -> str:
    return " " + " ".join(re.findall(r"[^\W\d_]+|\d+", fold(text))) + " "


class Names:
    """The markets known so far. Letter case never makes a new one."""

    def __init__(self, stored: Iterable[str], aliases: Mapping[str, Sequence[str]]) -> None:
        """``aliases`` has each configured market, with its other names."""
        self._aliases = aliases
        self._known = {
            name_key(other): name for name in aliases for other in (*aliases[name], name)
        }
        self._known |= {name_key(name): name for name in stored}

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._known

    def of_heading(self, heading: str) -> str:
        """The market's first spelling. A new market is known from here on."""
        return self._known.setdefault(name_key(heading), unicodedata.normalize("NFC", heading))

    def of_file(self, stem: str, source: str) -> str:
        """The market whose alias stands in the file's name, or else one called after the file.

        Two letters, such as UK, turn up in too many names to count unless they are all of it.
        """
        name = _STAMP.sub("", stem).strip(" _-")
        if name not in self:
            name = instrument_in(_COPY.sub("", stem)) or _SPAN.sub("", name).strip(" _-")
        found = [
            market
            for market, aliases in self._aliases.items()
            if name not in self
            and any(len(alias) > 2 and _spaced(alias) in _spaced(name) for alias in aliases)
        ]
        if len(found) > 1:
            raise InputError(
                f"{source}: the name fits both {found[0]} and {found[1]}; pass --market NAME"
            )
        if not name:
            raise InputError(f"{source}: nothing in it names its market; pass --market NAME")
        # A byte that is no character in the system's encoding cannot be stored.
        return self.of_heading(found[0] if found else name.encode(errors="replace").decode())
