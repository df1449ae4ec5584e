"""Lines and tables for the terminal. A market's name is printed, never interpreted."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal

from spillwatch.records import Alert, printable

_WIDTH = 100


def say(text: str = "") -> None:
    """Print one line of results."""
    print(printable(text), flush=True)


def show_alerts(alerts: Iterable[Alert]) -> None:
    """One line an alert."""
    for alert in alerts:
        label = alert.severity if alert.state == "firing" else alert.state
        say(f"[{label.upper()}] " * (label != "retracted") + alert.text)


def show_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[str] = ()
) -> None:
    """Numbers, and the ``left`` columns of text: by default the last. Alerts stand out."""
    from rich import box, console, table, text  # slow to load, for a command that prints no table

    shown = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for name in headings:
        side: Literal["left", "right"] = "left" if name in (left or headings[-1:]) else "right"
        shown.add_column(name, justify=side, style="bold red" if name == "alert" else None)
    for row in rows:
        shown.add_row(*(text.Text(printable(cell)) for cell in row))
    screen = console.Console()
    screen.width = max(screen.width, _WIDTH) if screen.is_terminal else 500  # no figure is cut
    screen.print(shown)
