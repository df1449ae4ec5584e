"""The page as one HTML file that needs no network."""

import base64
import hashlib
from datetime import date
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from spillwatch.errors import InputError
from spillwatch.monitor.models.view import Verdict, views
from spillwatch.monitor.views import summary
from spillwatch.monitor.views.book_summary import book_days, share
from spillwatch.monitor.views.systemic import ranking
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.storage import results, timelines

FILE = "report.html"
_EAGER = "//# allFunctionsCalledOnLoad\n"  # a hint to V8, which starts Plotly a tenth sooner


def render(workspace: Workspace, day: date | None = None, served: bool = False) -> str:
    """If ``served``, it has a control for the date. Only its own two scripts are allowed to run."""
    content = _content(workspace, day)
    here = files(__package__)
    style, own = (here.joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js"))
    library = files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")
    scripts = [_EAGER + library, own] if content["sections"] else []
    digests = (base64.b64encode(hashlib.sha256(one.encode()).digest()).decode() for one in scripts)
    loader = PackageLoader("spillwatch.monitor", ".")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "money": "{:z,.0f}".format,
        "signed": "{:+z,.0f}".format,
        "share": share,
        "commands": _commands,
    }
    return environment.get_template("views/page.html").render(
        content,
        served=served,
        style=Markup(style),
        scripts=[Markup(one) for one in scripts],
        allowed=" ".join(f"'sha256-{digest}'" for digest in digests) or "'none'",
    )


def _content(workspace: Workspace, day: date | None) -> dict[str, Any]:
    """The template's variables, for the latest day or for an earlier one."""
    first = workspace.database.first_versions
    stored_data.refresh(workspace)
    days = timelines.published_days(workspace.database)
    snapshot = results.snapshot(workspace.database, day if days else None)
    found, is_latest = views(workspace, snapshot, day), not day or [day] == days[-1:]
    if day and day not in days and (days or not summary.periodic(found)):
        near = f"; the nearest is {min(days, key=lambda one: abs(one - day))}" if days else ""
        raise InputError(f"{day} is not a published day{near}")
    past = Verdict("unknown", "A past day", "Later figures exist.")
    checks = [summary.freshness(workspace, snapshot, found) if is_latest else past]
    sections = {one.name: own for one in found if (own := one.section(is_latest))}
    books = book_days(snapshot, workspace.config.books)
    faulty = [
        a.market for a in snapshot.firing if (a.rule, a.severity) == ("book_data", "critical")
    ]
    return {
        "name": workspace.name,
        "day": snapshot.day,
        "days": days,
        "made": workspace.clock(),
        "is_latest": is_latest,
        "checks": checks + [check for own in sections.values() for check in own.get("checks", ())],
        "cautions": [*summary.cautions(snapshot, first), *summary.calendar_notices(workspace)],
        "first": first,
        "alerts": summary.ranked_alerts(snapshot.firing),
        "doubts": summary.data_doubts(snapshot),
        "books": sorted(books, key=lambda one: -max((use.share for use in one.uses), default=0)),
        "lacking": [name for name in faulty if name not in {book.name for book in books}],
        "systemic": ranking(snapshot.more["systemic"]),
        "sections": sections,
        "charts": {name: own["chart"] for name, own in sections.items()},
    }


def _commands(text: str) -> Markup:
    """What stands in backticks is set as code."""
    parts = enumerate(text.split("`"))
    return Markup().join(
        Markup("<code>{}</code>").format(part) if odd % 2 else part for odd, part in parts
    )
