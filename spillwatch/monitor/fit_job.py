"""``fit``, for any model, and what it prints."""

import logging
from collections.abc import Mapping
from datetime import date

from spillwatch.errors import InputError
from spillwatch.estimators.contagion.posterior import Posterior
from spillwatch.monitor import cycle
from spillwatch.monitor.config import Config
from spillwatch.monitor.display import show_alerts
from spillwatch.monitor.health import convergence_summary
from spillwatch.monitor.models import cycle as periodic
from spillwatch.monitor.models.base import Sampled
from spillwatch.monitor.progress import bars
from spillwatch.monitor.summaries import structure_notes
from spillwatch.monitor.terminal import say
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL

_log = logging.getLogger(__name__)


def as_overrides(model: str, effort: Mapping[str, float | None]) -> list[str]:
    """The flags on a sampler's effort, as config keys."""
    Config().check_model(model)
    flags = [f"{model}.{key}={value}" for key, value in effort.items() if value is not None]
    if flags and not _has_chains(Config(), model):
        _log.info("%s is solved directly, so the flags on chains and sweeps do nothing", model)
        return []
    return flags


def run(workspace: Workspace, model: str, until: date | None, resume: bool, refit: bool) -> None:
    """The arguments are the command's flags."""
    if model != DAILY_MODEL:
        if resume:
            raise InputError(f"--resume is for {DAILY_MODEL}; fit {model} anew, with more time")
        found, published, alerts = (
            periodic.refit(workspace, model, bars)
            if refit
            else periodic.fit(workspace, model, until, bars)
        )
        notes, parameters, day = found.notes, found.parameters, found.checkpoint.date
    else:
        if refit:
            results, published, alerts = cycle.Day(cycle.refit(workspace, bars), False, [])
        else:
            results, published, alerts = (
                cycle.resume(workspace, bars) if resume else cycle.fit(workspace, until, bars)
            )
        notes = [results.ending.reason] if results.ending else []
        structure = Posterior.from_arrays(results.checkpoint.arrays).structure
        notes += structure_notes(results.panel.markets, structure)
        parameters, day = results.parameters, results.checkpoint.date
    outcome = "Published" if published else "Kept what was published for"
    say("Refitted." if refit else f"Fitted. {outcome} {day}.")
    for note in notes:
        say(note)
    if _has_chains(workspace.config, model):
        say(convergence_summary(parameters))
    show_alerts(alerts)
    if alerts and workspace.config.channels:
        _log.info("The next update, or serve, delivers the alerts.")


def _has_chains(config: Config, model: str) -> bool:
    return model == DAILY_MODEL or isinstance(config.models[model], Sampled)
