"""Ready-made panels for ``init --preset``."""

from typing import Any

from spillwatch.errors import InputError

# The markets of Everaert and Iseringhausen (2026): exchange, currency, and what vendors call
# the country and its main index.
_EUROPE19 = {
    "AT": ("XWBO", "EUR", "Austria", "ATX"),
    "BE": ("XBRU", "EUR", "Belgium", "BEL 20", "^BFX"),
    "CZ": ("XPRA", "CZK", "Czech Republic", "Czechia", "PX"),
    "DK": ("XCSE", "DKK", "Denmark", "OMX Copenhagen", "OMXC20"),
    "FI": ("XHEL", "EUR", "Finland", "OMX Helsinki", "^OMXH25"),
    "FR": ("XPAR", "EUR", "France", "CAC 40", "^FCHI"),
    "DE": ("XETR", "EUR", "Germany", "DAX", "^GDAXI"),
    "GR": ("ASEX", "EUR", "Greece", "Athens General"),
    "HU": ("XBUD", "HUF", "Hungary", "Budapest SE", "BUX"),
    "IE": ("XDUB", "EUR", "Ireland", "ISEQ"),
    "IT": ("XMIL", "EUR", "Italy", "FTSE MIB", "FTSEMIB"),
    "NL": ("XAMS", "EUR", "Netherlands", "AEX"),
    "NO": ("XOSL", "NOK", "Norway", "OBX"),
    "PL": ("XWAR", "PLN", "Poland", "WIG20"),
    "PT": ("XLIS", "EUR", "Portugal", "PSI"),
    "ES": ("XMAD", "EUR", "Spain", "IBEX 35", "^IBEX"),
    "SE": ("XSTO", "SEK", "Sweden", "OMX Stockholm", "OMXS30"),
    "CH": ("XSWX", "CHF", "Switzerland", "SMI", "^SSMI"),
    "GB": ("XLON", "GBP", "United Kingdom", "UK", "FTSE 100", "UKX"),
}
_PRESETS = {"europe19": _EUROPE19}


def settings(preset: str) -> dict[str, Any]:
    """The config keys that a preset sets."""
    if preset not in _PRESETS:
        raise InputError(f"--preset: there is no {preset!r}; choose from {', '.join(_PRESETS)}")
    return {
        "markets": {
            market: {"exchange": exchange, "currency": currency, "aliases": aliases}
            for market, (exchange, currency, *aliases) in _PRESETS[preset].items()
        }
    }
