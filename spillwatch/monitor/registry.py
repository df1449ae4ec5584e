"""The models. To add one, make its folder under ``models/``, and name it here."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

MODELS = ("contagion", "integration", "efficiency", "synchronization", "regional", "spillover")


def part(model: str, module: str) -> Any:
    """A module of the model's folder. Where it has none, that of ``periodic`` stands in."""
    own, shared = (f"{__package__}.models.{name}.{module}" for name in (model, "periodic"))
    return import_module(own if find_spec(own) else shared)
