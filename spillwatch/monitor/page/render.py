"""The page as one HTML file that needs no network."""

import base64
import hashlib
from datetime import date
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from spillwatch.monitor.page.content import gather
from spillwatch.monitor.workspace import Workspace

FILE = "report.html"
_EAGER = "//# allFunctionsCalledOnLoad\n"  # a hint to V8, which starts Plotly a tenth sooner


def render(workspace: Workspace, day: date | None = None, served: bool = False) -> str:
    """If ``served``, it has a control for the date. Only its own two scripts are allowed to run."""
    content = gather(workspace, day)
    template, style, own = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    library = files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")
    scripts = [_EAGER + library, own] if content["day"] or content["models"] else []
    digests = (base64.b64encode(hashlib.sha256(one.encode()).digest()).decode() for one in scripts)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"money": "{:,.0f}".format, "commands": _commands}
    return environment.from_string(template).render(
        content,
        served=served,
        style=Markup(style),
        scripts=[Markup(one) for one in scripts],
        allowed=" ".join(f"'sha256-{digest}'" for digest in digests) or "'none'",
    )


def _commands(text: str) -> Markup:
    """What stands in backticks is set as code."""
    parts = enumerate(text.split("`"))
    return Markup().join(
        Markup("<code>{}</code>").format(part) if odd % 2 else part for odd, part in parts
    )
