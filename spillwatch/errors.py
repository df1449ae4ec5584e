"""Errors that a user can act on. Each carries one complete message."""


class SpillwatchError(Exception):
    """Something went wrong that is no fault of the input; the command exits with status 1."""


class InputError(SpillwatchError, ValueError):
    """Bad data, config or arguments; the command exits with status 2 and stores nothing."""


class ConvergenceWarning(UserWarning):
    """The chains disagree or hold too few effective draws."""
