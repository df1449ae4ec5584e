"""Text for the terminal. A market's name is printed, never interpreted."""

import logging
import sys


def printable(text: str) -> str:
    """The text with control characters spelled out, so that they cannot steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(text: str = "") -> None:
    """Print one line of results."""
    print(printable(text), flush=True)


class StderrHandler(logging.Handler):
    """Log lines on whatever stderr is now; a progress bar swaps it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr)
