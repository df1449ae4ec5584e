"""The commands that run the models: ``fit``, ``update``, ``update-all`` and ``serve``."""

import gc
import logging
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option, Typer

from spillwatch.errors import InputError
from spillwatch.monitor.cli.options import Overrides, Until, all_overrides, example, opened
from spillwatch.monitor.registry import MODELS
from spillwatch.monitor.views.terminal import say, show_alerts

if TYPE_CHECKING:
    from spillwatch.monitor.intake.store import Intake

app = Typer()
_log = logging.getLogger(__name__)


@app.command(epilog=example("-C desk fit --model efficiency"))
def fit(
    context: Context,
    model: Annotated[str, Option(metavar="NAME", help=f"Or {', '.join(MODELS[1:])}.")] = MODELS[0],
    until: Until = None,
    chains: Annotated[int | None, Option(min=1, help="The number of chains.")] = None,
    burn: Annotated[int | None, Option(min=0, help="Sweeps a chain to discard.")] = None,
    draws: Annotated[
        int | None, Option(min=1, help="Sweeps a chain after those; by default until converged.")
    ] = None,
    time_budget: Annotated[
        float | None, Option(metavar="SECONDS", help="When to stop, if not converged.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with a fit that was stopped or ran out of time.")
    ] = False,
    refit: Annotated[
        bool,
        Option("--refit", help="Stop at the last published date; start warm where that is sound."),
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Fit from a cold start, and publish the last date if it is new."""
    from spillwatch.monitor.config.model import Sampled
    from spillwatch.monitor.config.schema import Config
    from spillwatch.monitor.convergence import convergence_summary
    from spillwatch.monitor.cycle import fits
    from spillwatch.monitor.progress import bars

    if resume and (refit or until):
        raise InputError("--resume keeps the unfinished fit's date; leave out --until and --refit")
    if refit and until:
        raise InputError("--refit stops at the last published date; leave out --until")
    effort = {"chains": chains, "burn": burn, "draws": draws, "time_budget": time_budget}
    flags = [f"{model}.{key}={value}" for key, value in effort.items() if value is not None]
    Config().check_model(model)
    sampled = isinstance(Config().models[model], Sampled)
    if flags and not sampled:
        _log.info("%s is solved directly, so the flags on chains and sweeps do nothing", model)
    workspace = opened(context, [*(overrides or []), *flags * sampled])
    if resume or refit:
        results, published, alerts = (fits.resume if resume else fits.refit)(workspace, model, bars)
    else:
        results, published, alerts = fits.fit(workspace, model, until and until.date(), bars)
    outcome = "Published" if published else "Kept what was published for"
    say("Refitted." if refit else f"Fitted. {outcome} {results.checkpoint.date}.")
    for note in [*results.notes, *([convergence_summary(results.parameters)] if sampled else [])]:
        say(note)
    show_alerts(alerts)
    if alerts and workspace.config.channels:
        _log.info("The next update, or serve, delivers the alerts.")


@app.command(epilog=example("-C desk update"))
def update(
    context: Context,
    until: Until = None,
    scheduled: Annotated[
        bool,
        Option(
            "--scheduled", help="As serve: wait for late markets, and alert if a day is missed."
        ),
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Collect the sources, publish each date after the last published one, and deliver."""
    if until and scheduled:
        raise InputError("--scheduled takes its dates from the clock; leave out --until")
    usual = gc.get_threshold()
    gc.set_threshold(1_000_000)  # while the libraries load: see `main`
    from spillwatch.monitor.cycle.amendments import Amendment
    from spillwatch.monitor.cycle.evaluation import Outcome
    from spillwatch.monitor.cycle.update import update as run
    from spillwatch.monitor.progress import bars

    sys.setswitchinterval(2e-4)  # or each short query would wait 5 ms for the thread that imports
    published: list[date] = []

    def show(event: "Outcome | Amendment | Intake") -> None:
        if isinstance(event, Amendment):
            say(event.news)
            show_alerts(event.alerts)
        elif not isinstance(event, Outcome):
            from spillwatch.monitor.views.intake import show_intake

            show_intake(event)
        elif event.published:
            model, day = event.results.model, event.results.checkpoint.date
            if not published:
                gc.freeze()
                gc.set_threshold(*usual)
            published.append(day)
            say(f"Published {day}." if model == MODELS[0] else f"Published {model} for {day}.")
            show_alerts(event.alerts)

    run(opened(context, overrides), until and until.date(), scheduled, bars, show)
    if not published:
        say("Nothing new to publish.")


@app.command(epilog=example("update-all desk --jobs 2"))
def update_all(
    context: Context,
    folders: Annotated[list[Path], Argument(metavar="DIR...")],
    until: Until = None,
    scheduled: Annotated[bool, Option("--scheduled", help="As for update.")] = False,
    jobs: Annotated[int, Option(min=1, help="Workspaces at a time; raise it for a cluster.")] = 1,
    overrides: Overrides = None,
) -> None:
    """Run update in many workspaces. One that fails holds up no other."""
    from spillwatch.monitor.cli.update_all import update_each

    flags = [f"--until={until.date()}"] if until else []
    update_each(
        folders, all_overrides(context, overrides), flags + ["--scheduled"] * scheduled, jobs
    )


@app.command(epilog=example("-C desk serve --set http.port=9800"))
def serve(context: Context, overrides: Overrides = None) -> None:
    """Run unattended: the schedule, Kafka, alerts, metrics and the JSON API."""
    from spillwatch.monitor.service import run

    run.serve(opened(context, overrides, service=True), all_overrides(context, overrides))
