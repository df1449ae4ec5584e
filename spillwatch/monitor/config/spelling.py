"""A config as people type it: keys and keywords in any letter case, and text from a web page."""

import copy
import re
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from spillwatch.monitor.config.schema import Config

_STRING_OR_ODD_SPACE = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)|[\u00a0\u202f]''',
    re.DOTALL,
)
_CASES = {"literal_error": str.lower, "string_pattern_mismatch": str.upper}
_DEEPEST = 6  # tables within tables, each of which may hide the keys below it


def with_plain_spaces(text: str) -> str:
    """TOML without the no-break spaces that stand outside its strings."""
    return text if text.isascii() else _STRING_OR_ODD_SPACE.sub(lambda m: m[1] or " ", text)


def respelled(settings: dict[str, Any]) -> dict[str, Any]:
    """With each key or keyword that the schema refuses in the case that it may take.

    The user's own names, such as those of markets, are never refused, and so stay as they are.
    """
    settings = copy.deepcopy(settings)
    for _ in range(_DEEPEST):
        try:
            Config.model_validate(settings)
        except ValidationError as error:
            if sum(_mend(settings, problem) for problem in error.errors()):
                continue
        break
    return settings


def _mend(settings: Any, problem: Any) -> bool:
    with suppress(LookupError, TypeError, ValueError, AttributeError):  # it names no place in them
        *path, key = problem["loc"]
        for step in path:
            settings = settings[step]
        if problem["type"] == "extra_forbidden" and key.lower() not in settings:
            settings[key.lower()] = settings.pop(key)
            return True
        value = settings[key]
        if (other := _CASES[problem["type"]](value)) != value and other.isalpha():
            settings[key] = other
            return True
    return False
