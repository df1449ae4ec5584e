"""Secrets stay outside the config, which names them as ``${VARIABLE}`` or ``${file:PATH}``."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from spillwatch.errors import InputError

_REFERENCE = re.compile(r"\$\{(?:(\w+)|file:([^}\0]+))\}")
_SHORTEST = 4  # characters; hiding less would garble every message


class Secrets:
    """Fills references in, and remembers the values so as to keep them out of messages."""

    def __init__(self, home: Path) -> None:
        """A relative path starts at ``home``."""
        self._home = home
        self._values: frozenset[str] = frozenset()

    def fill(self, text: str, key: str) -> str:
        """The text with each reference replaced. An error names the config's ``key``."""

        def value(match: re.Match[str]) -> str:
            variable, path = match.groups()
            if variable and variable not in os.environ:
                raise InputError(f"{key}: the environment variable {variable} is not set")
            found = os.environ[variable] if variable else self._read(path, key)
            if not found:
                raise InputError(f"{key}: {match[0]} is empty")
            self._values |= {found}
            return found

        if "${" in _REFERENCE.sub("", text):
            raise InputError(f"{key}: a reference should be ${{VARIABLE}} or ${{file:PATH}}")
        return _REFERENCE.sub(value, text)

    def hide(self, text: str, others: Iterable[str] = ()) -> str:
        """The text without any value that was filled in, nor any of ``others``."""
        for value in sorted(self._values.union(others), key=len, reverse=True):
            if len(value) >= _SHORTEST:
                text = text.replace(value, "***")
        return text

    def _read(self, path: str, key: str) -> str:
        try:
            return (self._home / path).read_text("utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"{key}: {path} is not UTF-8 text") from None
