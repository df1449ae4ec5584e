"""Whether a workspace is fit to go live. Nothing is stored, migrated or sent."""

import os
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.ingest import calendars
from spillwatch.ingest.files import read
from spillwatch.ingest.names import Names
from spillwatch.ingest.sources import Collection
from spillwatch.monitor.cycle import channels
from spillwatch.monitor.models import cluster
from spillwatch.monitor.models.memory import in_words
from spillwatch.monitor.service.run import checked_address, checked_token
from spillwatch.monitor.workspace import Workspace, broker_settings, stored_data
from spillwatch.storage import checkpoints, copies, operations

_LEAST_ROOM = 200_000_000  # bytes
_PATIENCE = 5.0  # seconds for the database
_SKEW = 120  # seconds; a webhook's receiver refuses a signature from 300 on
# By what a cause says, the first that fits.
_WAYS_OUT = {
    "certificate is not": "Name its authority in network.ca_file, or have it renewed.",
    "TLS failed": "Check that the port speaks TLS, and any client certificate.",
    "proxy": "Check network.proxy, network.no_proxy and HTTPS_PROXY.",
    "login": "Check the user, password or token.",
    "403": "Check the token's rights.",
    "429": "Wait, and ask less often.",
    "cannot connect": "Check the address, that the server runs, and any firewall.",
    "no answer": "Check the server and any firewall, or raise the timeout.",
    "was cut": "Check the port and the protocol; the server's log may say why.",
    "refused": "Correct or remove the address.",
    "answer": "Check the URL, or ask the server's owner.",
}


class Finding(NamedTuple):
    """One line of the report."""

    grade: Literal["ok", "warning", "failed"]
    text: str


def examine(workspace: Workspace) -> Iterator[tuple[str, Finding]]:
    """Each part under its name in ``/healthz``. They are tried at once."""
    config = workspace.config
    with suppress(InputError):  # which the config's line reports
        _ = workspace.network  # all threads must share the one
    outside: dict[str, Callable[[], Finding]] = {
        f"sources.{name}": partial(_source, workspace, name) for name in config.sources
    }
    if config.kafka.reads:
        outside["kafka"] = partial(_topic, workspace, False)
        outside["kafka.group"] = partial(_topic, workspace, True)
    for name in channels.names(workspace):
        outside[f"channels.{name}"] = partial(_channel, workspace, name)
    if config.cluster.address:
        outside["cluster"] = partial(_cluster, workspace)
    with ThreadPoolExecutor(16) as pool:
        tried = {name: pool.submit(_tried, workspace, check) for name, check in outside.items()}
        for own in _config, _calendars, _database, _disk:
            yield own.__name__[1:], _tried(workspace, partial(own, workspace))
        found = {name: future.result() for name, future in tried.items()}
    yield "clock", _tried(workspace, partial(_clock, workspace))  # the servers have told theirs
    yield from found.items()


def _tried(workspace: Workspace, check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except (SpillwatchError, OSError) as error:
        cause = workspace.secrets.hide(str(error)).rstrip(".")
        way_out = next((way for sign, way in _WAYS_OUT.items() if sign in cause), "")
        return Finding("failed", f"{cause}. {way_out}".strip())


def _config(workspace: Workspace) -> Finding:
    checked_address(workspace, checked_token(workspace))
    workspace.network.check()
    if idle := broker_settings.without_effect(workspace.config.kafka.client):
        return Finding("warning", f"{'; '.join(idle)}. Remove it.")
    if not channels.names(workspace):
        return Finding("warning", "it has no [channels], so nobody is told of an alert. Add one.")
    return Finding("ok", "it is valid")


def _calendars(workspace: Workspace) -> Finding:
    today = workspace.clock().date()
    named = {one.exchange: name for name, one in workspace.config.markets.items() if one.exchange}
    if not named:
        way_out = "Set markets.NAME.exchange."
        return Finding("warning", f"none is named, so each holiday is waited out. {way_out}")
    found, last = [], today + timedelta(days=366)
    for exchange, market in named.items():
        calendars.check_exchange(exchange, f"markets.{market}.exchange")
        found.append(stored_data.amended(workspace.config, calendars.build(exchange, today, last)))
    if notices := calendars.notices(found, today):
        return Finding("warning", " ".join(f"{title}. {detail}" for title, detail in notices))
    return Finding("ok", f"{len(found)} of them, known up to {min(map(calendars.end, found))}")


def _database(workspace: Workspace) -> Finding:
    database = workspace.database.waiting(_PATIENCE)
    if not database.path.exists():
        return Finding("warning", "there is none yet. Run `spillwatch ingest FILE`.")
    try:
        copies.read_all(database)
        is_current, published, _ = operations.glance(database)
        if is_current:
            checkpoints.read_all(database)
    except SpillwatchError as error:  # `_WAYS_OUT` are for servers
        return Finding("failed", f"{error}.")
    if not is_current:
        return Finding("warning", "the next command upgrades it for good. Copy the folder first.")
    if not published:
        return Finding("warning", "nothing is published yet. Run `spillwatch ingest`, then `fit`.")
    return Finding("ok", f"all of it can be read; published up to {published}")


def _disk(workspace: Workspace) -> Finding:
    """A restatement and a backup each work on a copy of the database."""
    path, free = workspace.database.path, shutil.disk_usage(workspace.folder).free
    for one in workspace.folder, *[path] * path.exists():
        if not os.access(one, os.W_OK):
            return Finding("failed", f"{one} cannot be written. Run as its owner.")
    if free < (needed := max(_LEAST_ROOM, 3 * path.stat().st_size if path.exists() else 0)):
        return Finding("failed", f"only {in_words(free)} is free. Make that {in_words(needed)}.")
    return Finding("ok", f"{in_words(free)} is free")


def _clock(workspace: Workspace) -> Finding:
    now, schedule, way_out = workspace.clock(), workspace.config.schedule, "Set it, or start NTP."
    last_run = None
    with suppress(SpillwatchError):  # which has its own line
        last_run = operations.glance(workspace.database.waiting(_PATIENCE))[2]
    if last_run and last_run > now + timedelta(seconds=_SKEW):
        return Finding(
            "failed", f"it is before the last run, at {last_run:%Y-%m-%d %H:%M} UTC. {way_out}"
        )
    leads = [abs(lead) for lead in workspace.network.leads]
    if leads and (skew := min(leads)) > _SKEW:
        return Finding("failed", f"it is {skew:,.0f} s from every server's that told. {way_out}")
    told = "a server agrees" if leads else "no server told its time to compare"
    local = now.astimezone(ZoneInfo(schedule.timezone))
    return Finding("ok", f"it is {local:%Y-%m-%d %H:%M} in {schedule.timezone}; {told}")


def _source(workspace: Workspace, name: str) -> Finding:
    source = workspace.config.sources[name].model_copy(update={"retries": 0})
    files = list(Collection({name: source}, workspace.folder, {}, None, workspace.network))
    if not files:
        return Finding("warning", "the folder has no file yet. Check its path and pattern.")
    try:
        tables = list(read(files[-1].file, Names((), workspace.config.aliases), {}))
    except InputError as error:
        return Finding("failed", f"{error}. Mend the file, or describe it in [sources.{name}].")
    last = max((one.values.index[-1].date() for one in tables if len(one.values)), default=None)
    return Finding("ok", f"its newest file can be read, and ends on {last or 'no date'}")


def _topic(workspace: Workspace, of_group: bool) -> Finding:
    from spillwatch.monitor.workspace.brokers import Brokers

    return _reached(Brokers(workspace).check(workspace.config.kafka.closes_topic, of_group))


def _channel(workspace: Workspace, name: str) -> Finding:
    return _reached(channels.make(workspace, name).check())


def _reached(said: str) -> Finding:
    return Finding("warning" if said.endswith(broker_settings.MISSING) else "ok", said)


def _cluster(workspace: Workspace) -> Finding:
    with cluster.connected(workspace.config.cluster, 1, 0):
        return Finding("ok", "its workers have this version")
