"""Contagion, market integration and one-day VaR and ES for a panel of markets.

>>> result = spillwatch.fit(closes)         # a DataFrame: a row a day, a column a market
>>> result = result.update(later_closes)
>>> result.signals, result.forecast()
>>> spillwatch.fit(closes, model="integration").measures
"""

from typing import TYPE_CHECKING, Any

from spillwatch.errors import ConvergenceWarning, InputError, SpillwatchError

if TYPE_CHECKING:
    from spillwatch.monitor.api import ContagionResult, ModelResult, fit

__all__ = [
    "ContagionResult",
    "ConvergenceWarning",
    "InputError",
    "ModelResult",
    "SpillwatchError",
    "fit",
]


def __getattr__(name: str) -> Any:
    # The models load on first use, so that the command line starts quickly.
    if name in __all__:
        from spillwatch.monitor import api

        return getattr(api, name)
    raise AttributeError(f"module 'spillwatch' has no attribute {name!r}")
