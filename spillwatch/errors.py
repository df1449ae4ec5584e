"""Errors that a user can act on. Each carries one complete message."""

import errno
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class SpillwatchError(Exception):
    """Something went wrong that is no fault of the input; the command exits with status 1."""


class InputError(SpillwatchError, ValueError):
    """Bad data, config or arguments; the command exits with status 2 and stores nothing."""


class Outage(SpillwatchError):
    """An outside service fails, and another try may not meet that."""

    def __init__(self, cause: str, pause: float = 0.0) -> None:
        super().__init__(cause)
        self.pause = pause  # seconds that the service asked for


class ConvergenceWarning(UserWarning):
    """The chains disagree or hold too few effective draws."""


class DataWarning(UserWarning):
    """A close looks wrong, or a forecast is replaced or rests on few closes."""


def unwritable(place: object, number: int | None) -> SpillwatchError:
    """For that ``errno``. A full disk is no fault of the input, as a bad path is."""
    cause = f"{place}: cannot be written: {os.strerror(number or errno.EIO)}"
    if number in FULL_DISK:
        return SpillwatchError(f"{cause}. Free some space and try again; nothing is half stored")
    return InputError(cause)


@contextmanager
def noted(failures: list[SpillwatchError], part: str = "") -> Iterator[None]:
    """Add what the block raises to ``failures``, under the name of any ``part``."""
    prefix = f"{part}: " if part else ""
    try:
        yield
    except SpillwatchError as error:
        failures.append(error if str(error).startswith(part) else type(error)(f"{prefix}{error}"))
    except Exception as error:
        if not isinstance(error, OSError):
            logging.getLogger(__name__).exception("%s has a fault", part or "The cycle")
        failures.append(SpillwatchError(f"{prefix}{type(error).__name__}: {error}"))


def raise_any(failures: list[SpillwatchError]) -> None:
    """As one error, which counts as bad input only if they all do."""
    if failures:
        is_input = all(isinstance(failure, InputError) for failure in failures)
        raise (InputError if is_input else SpillwatchError)("; ".join(map(str, failures)))
