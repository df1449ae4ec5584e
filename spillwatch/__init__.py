"""Contagion, market integration and one-day VaR and ES for a panel of markets.

>>> result = spillwatch.fit(closes)         # a DataFrame: a row a day, a column a market
>>> result = result.update(later_closes)
>>> result.signals, result.forecast()
>>> spillwatch.fit(closes, model="integration").measures
>>> spillwatch.latest("desk").book("core").what_if({"DE": -1e6})
"""

from typing import TYPE_CHECKING, Any

from spillwatch.errors import ConvergenceWarning, DataWarning, InputError, SpillwatchError

if TYPE_CHECKING:
    from spillwatch.monitor.api import Book, ContagionResult, Forecast, ModelResult, fit, latest

__all__ = [
    "Book",
    "ContagionResult",
    "ConvergenceWarning",
    "DataWarning",
    "Forecast",
    "InputError",
    "ModelResult",
    "SpillwatchError",
    "fit",
    "latest",
]


def __getattr__(name: str) -> Any:
    # The models load on first use, so that the command line starts quickly.
    if name in __all__:
        from spillwatch.monitor import api

        return getattr(api, name)
    raise AttributeError(f"module 'spillwatch' has no attribute {name!r}")
