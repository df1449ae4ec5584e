"""The config's table ``[systemic]``."""

from pydantic import Field

from spillwatch.alerts.events import Level, Settings


class Systemic(Settings):
    """MES, ΔCoVaR and SRISK."""

    market_keys = ("index",)

    index: str = Field(default="", description="the market that is the system; by default all")
    level: Level = Field(default=0.95, description="of MES and ΔCoVaR")
    fall: float = Field(default=0.4, gt=0, lt=1, description="of the system, in a crisis")
    capital_ratio: float = Field(default=0.08, gt=0, lt=1, description="that a firm should keep")
    reporting_lag: int = Field(
        default=60, ge=0, le=365, description="days until a balance sheet is known"
    )
