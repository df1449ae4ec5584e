"""What the page and the metrics ask of a model. It loads no estimator, and so is quick."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, NamedTuple

import pandas as pd

from spillwatch.monitor import registry
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage.results import Published, Snapshot, last_periods


class Verdict(NamedTuple):
    """A judgement in words."""

    grade: Literal["good", "unknown", "doubtful", "bad"]
    title: str
    detail: str


class Family(NamedTuple):
    """A metric. Several models may add samples under one name."""

    name: str
    description: str
    labels: Sequence[str]
    samples: Collection[tuple[Sequence[str], Any]]  # a value that is None or NaN is left out


@dataclass(frozen=True)
class View(ABC):
    """What one model had published by the snapshot's day."""

    name: str
    workspace: Workspace
    snapshot: Snapshot
    period: Published | None  # the last, if it is a weekly or monthly model

    @abstractmethod
    def metrics(self) -> Iterator[Family]:
        """All of them, also if it has no figures yet."""

    @abstractmethod
    def section(self, is_latest: bool) -> dict[str, Any] | None:
        """Its part of the page: a ``template``, a ``chart``, and that template's variables."""


def views(workspace: Workspace, snapshot: Snapshot, day: date | None = None) -> list[View]:
    """Of each registered model."""
    periods = last_periods(workspace.database, day or date.max)
    return [
        registry.part(name, "view").VIEW(name, workspace, snapshot, periods.get(name))
        for name in workspace.config.models
    ]


def single(name: str, description: str, value: Any) -> Family:
    """A metric without labels."""
    return Family(name, description, [], [([], value)])


def by_column(
    rows: pd.DataFrame, labels: list[str], columns: Mapping[str, tuple[str, str]]
) -> Iterator[Family]:
    """A metric for each of the ``columns``, which gives its name and its description."""
    values = rows[labels].astype(str).to_numpy().tolist()
    for column, about in columns.items():
        yield Family(*about, labels, [*zip(values, rows[column], strict=True)])


def midnight(day: date | None) -> float | None:
    """The start of that date in UTC, in seconds since 1970."""
    return pd.Timestamp(day).timestamp() if day else None
