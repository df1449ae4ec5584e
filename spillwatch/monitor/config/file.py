"""Reading the config with its ``--set`` overrides, and the file that ``init`` writes."""

import difflib
import logging
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from spillwatch.errors import InputError
from spillwatch.ingest.text import decode, read_bytes
from spillwatch.monitor.config import presets, spelling
from spillwatch.monitor.config.schema import Config

_SECRET = {"url", "headers", "secret", "token", "client"}  # keys whose values no error repeats
_log = logging.getLogger(__name__)


def load(path: Path, overrides: Sequence[str] = ()) -> Config:
    """The file's settings, with ``KEY=VALUE`` overrides on top."""
    text = decode(str(path), read_bytes(path), None, _code_page)[0]
    try:
        settings = tomllib.loads(spelling.with_plain_spaces(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply, or has too many digits") from None
    try:
        validate(settings, str(path))
    except InputError:
        validate(settings := spelling.respelled(settings), str(path))
    return validate(_overridden(settings, overrides), "--set")


def _code_page(content: bytes) -> str:
    from spillwatch.ingest.formats.code_pages import guess

    encoding = guess(content)
    _log.warning("The config is read as %s; if names come out wrong, save it as UTF-8", encoding)
    return encoding


def validate(settings: dict[str, Any], source: str) -> Config:
    """Check nested settings; an error names ``source``, the key and the cause."""
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        problem = error.errors()[0]
    key, value = ".".join(map(str, problem["loc"])), problem["input"]
    if problem["type"] == "value_error":
        raise InputError(": ".join(filter(None, [source, key, str(problem["ctx"]["error"])])))
    if problem["type"] != "extra_forbidden":
        cause = "should be a table of keys" if problem["type"] == "model_type" else problem["msg"]
        # A table, or what stands in a table's place, may hold a secret too.
        table = problem["type"] in ("model_type", "dict_type") or isinstance(value, dict)
        given = "" if table or _SECRET & set(problem["loc"]) else f", not {value!r}"
        raise InputError(f"{source}: {key}: {cause.removeprefix('Input ')}{given}")
    while isinstance(value, dict) and value:
        name, value = next(iter(value.items()))
        key += f".{name}"
    keys, (top, *rest) = _keys(Config()), problem["loc"]
    if rest and isinstance(getattr(Config(), str(top)), dict):  # tables under the user's names
        entry = get_args(Config.model_fields[str(top)].annotation)[-1]
        keys = [f"{top}.{rest[0]}.{name}" for name in entry.model_fields]
    near = difflib.get_close_matches(key.lower(), keys, n=1)
    hint = f"; did you mean {near[0]}?" if near else ""
    raise InputError(f"{source}: unknown config key {key}{hint}")


def new_file(overrides: Sequence[str], preset: str | None = None) -> str:
    """A config with the preset and overrides set, and each other key's default as a comment."""
    config = validate(_overridden(presets.settings(preset) if preset else {}, overrides), "--set")
    for name, market in config.markets.items():
        if market.exchange:
            from spillwatch.ingest.calendars import check_exchange

            check_exchange(market.exchange, f"--set: markets.{name}.exchange")
    lines = ["# Spillwatch workspace. A commented key shows its default; remove the # to set it."]
    return "\n".join(lines + _render(config, ())) + "\n"


def _render(section: BaseModel, path: tuple[str, ...]) -> list[str]:
    import tomlkit

    keys, tables = [], []
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            tables += _render(value, (*path, name))
        elif isinstance(value, dict) and all(isinstance(own, BaseModel) for own in value.values()):
            for entry, own in value.items():
                tables += ["", f"[{tomlkit.key([*path, name, entry]).as_string()}]"]
                tables += [_line(*item) for item in own.model_dump(exclude_unset=True).items()]
        else:
            line = _line(name, value)
            line = line if name in section.model_fields_set else f"# {line}"
            keys.append(f"{line:<25} # {field.description}" if field.description else line)
    return (["", f"[{'.'.join(path)}]"] if path and keys else []) + keys + tables


def _line(name: str, value: object) -> str:
    import tomlkit

    if isinstance(value, dict):
        inline = tomlkit.inline_table()
        inline.update(value)
        value = inline
    return tomlkit.dumps({name: value}).strip()


def _keys(section: BaseModel) -> list[str]:
    keys = []
    for name in type(section).model_fields:
        value = getattr(section, name)
        inner = _keys(value) if isinstance(value, BaseModel) else []
        keys += [f"{name}.{key}" for key in inner] or [name]
    return keys


def _overridden(settings: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    for override in overrides:
        import tomlkit

        key, equals, text = override.partition("=")
        for value in (text, tomlkit.string(text).as_string()) if equals else ():
            try:  # a bare word is a string
                settings = _merged(settings, tomllib.loads(f"{key} = {value}"))
                break
            except (RecursionError, ValueError):
                continue
        else:
            raise InputError(f"--set {key!r}: expected KEY=VALUE, such as contagion.chains=2")
    return settings


def _merged(base: Any, change: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: _merged(base.get(key), value) for key, value in change.items()}
