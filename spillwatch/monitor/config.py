"""``spillwatch.toml``: its keys, ``--set`` overrides, and the file that ``init`` writes."""

import difflib
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from spillwatch.alerts.high_exposure import HighExposure
from spillwatch.errors import InputError
from spillwatch.ingest.text import read_text


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Contagion(_Section):
    """The contagion model, and how hard its sampler works."""

    spec: Literal["paper"] = Field(default="paper", description="the specification and priors")
    chains: int = Field(default=4, ge=1, le=256, description="chains in a cold fit")
    burn: int = Field(default=1500, ge=0, description="sweeps a chain that a cold fit discards")
    draws: int = Field(default=7500, ge=1, description="sweeps a chain after those")
    particles: int = Field(
        default=1024, ge=64, le=65536, description="fewer are faster and noisier"
    )
    daily_sweeps: int = Field(
        default=0, ge=0, description="a chain, in an update; 0 suits the panel"
    )


class Alerts(_Section):
    """The alert rules."""

    high_exposure: HighExposure = HighExposure()


class Config(_Section):
    """Everything that a workspace can set."""

    seed: int = Field(
        default=0, ge=0, description="same data, config and seed give the same numbers"
    )
    threads: int = Field(default=0, ge=0, description="0 for one a core; changes no number")
    lock_timeout: float = Field(
        default=300.0, ge=0, description="seconds to wait for another process"
    )
    contagion: Contagion = Contagion()
    alerts: Alerts = Alerts()


def load(path: Path, overrides: Sequence[str] = ()) -> Config:
    """The file's settings, with ``KEY=VALUE`` overrides on top."""
    try:
        settings = tomllib.loads(read_text(path, code_pages=False))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    validate(settings, str(path))
    return validate(_overridden(settings, overrides), "--set")


def validate(settings: dict[str, Any], source: str) -> Config:
    """Check nested settings; an error names ``source``, the key and the cause."""
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        problem = error.errors()[0]
    key, value = ".".join(map(str, problem["loc"])), problem["input"]
    if problem["type"] != "extra_forbidden":
        cause = "should be a table of keys" if problem["type"] == "model_type" else problem["msg"]
        raise InputError(f"{source}: {key}: {cause.removeprefix('Input ')}, not {value!r}")
    while isinstance(value, dict) and value:
        name, value = next(iter(value.items()))
        key += f".{name}"
    near = difflib.get_close_matches(key.lower(), _keys(Config()), n=1)
    hint = f"; did you mean {near[0]}?" if near else ""
    raise InputError(f"{source}: unknown config key {key}{hint}")


def new_file(overrides: Sequence[str]) -> str:
    """A config with the overrides set, and each other key's default as a comment."""
    config = validate(_overridden({}, overrides), "--set")
    lines = ["# Spillwatch workspace. A commented key shows its default; remove the # to set it."]
    return "\n".join(lines + _render(config, ())) + "\n"


def _render(section: BaseModel, path: tuple[str, ...]) -> list[str]:
    keys, tables = [], []
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            tables += _render(value, (*path, name))
        elif isinstance(value, dict):
            for market, own in value.items():
                tables += ["", f"[{tomlkit.key([*path, name, market]).as_string()}]"]
                tables += tomlkit.dumps(own.model_dump(exclude_unset=True)).splitlines()
        else:
            line = tomlkit.dumps({name: value}).strip()
            line = line if name in section.model_fields_set else f"# {line}"
            keys.append(f"{line:<26}# {field.description}" if field.description else line)
    return (["", f"[{'.'.join(path)}]"] if path and keys else []) + keys + tables


def _keys(section: BaseModel) -> list[str]:
    keys = []
    for name, value in section:
        inner = _keys(value) if isinstance(value, BaseModel) else []
        keys += [f"{name}.{key}" for key in inner] or [name]
    return keys


def _overridden(settings: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    for override in overrides:
        key, equals, text = override.partition("=")
        for value in (text, tomlkit.string(text).as_string()) if equals else ():
            try:  # a bare word is a string
                settings = _merged(settings, tomllib.loads(f"{key} = {value}"))
                break
            except tomllib.TOMLDecodeError:
                continue
        else:
            raise InputError(f"--set {override!r}: expected KEY=VALUE, such as contagion.chains=2")
    return settings


def _merged(base: Any, change: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: _merged(base.get(key), value) for key, value in change.items()}
