"""Results for the terminal. A market's name is printed, never interpreted."""

from spillwatch.records import printable


def say(text: str = "") -> None:
    """Print one line of results."""
    print(printable(text), flush=True)
