"""Taking up an edited config while the service runs."""

import logging
from collections.abc import Callable, Sequence

from spillwatch.errors import InputError
from spillwatch.ingest.calendars import check_exchange
from spillwatch.monitor.config.file import load
from spillwatch.monitor.config.schema import WIRING, Config
from spillwatch.monitor.workspace import CONFIG, Workspace

_LOOK = 1.0  # seconds between looks at the file
_log = logging.getLogger(__name__)


class ConfigWatcher:
    """``take_up`` is given each new config, with the wiring that the service was started on."""

    def __init__(
        self, workspace: Workspace, overrides: Sequence[str], take_up: Callable[[Config], None]
    ) -> None:
        self._path, self._overrides, self._take_up = workspace.folder / CONFIG, overrides, take_up
        self._running, self._problem = workspace.config, ""
        self._seen: bytes | None = None
        self._read: bytes | None = None

    def look(self) -> float:
        """Raises for as long as the file and the service differ."""
        try:
            content = self._path.read_bytes()
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}; the last config runs on") from None
        # An editor may be half-way through the file, so it must be the same at two looks.
        settled, self._seen = content == self._seen, content
        if settled and content != self._read:
            self._read, self._problem = content, self._load()
        if self._problem:
            raise InputError(self._problem)
        return _LOOK

    def _load(self) -> str:
        try:
            edited = load(self._path, self._overrides)
            check_exchanges(edited)
        except InputError as error:
            return f"{error}; the last good config runs on"
        running = self._running
        fixed = {key: getattr(running, key) for key in WIRING}
        config = edited.model_copy(update=fixed)
        if keys := [
            key for key in Config.model_fields if getattr(config, key) != getattr(running, key)
        ]:
            self._running = config
            self._take_up(config)
            fields = {"event": "reloaded", "keys": keys}
            _log.info("Took up the edited config: %s", ", ".join(keys), extra={"fields": fields})
        waiting = [key for key in WIRING if _differs(edited, running, key)]
        return f"a restart is needed for the edit to {', '.join(waiting)}" if waiting else ""


def _differs(one: Config, other: Config, key: str) -> bool:
    return one.model_dump(include={key}) != other.model_dump(include={key})


def check_exchanges(config: Config) -> None:
    """Refuse one that has no calendar."""
    for name, market in config.markets.items():
        if market.exchange:
            check_exchange(market.exchange, f"markets.{name}.exchange")
