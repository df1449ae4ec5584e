"""The config's table ``[contagion]``."""

from typing import Literal, Self

from pydantic import Field, model_validator

from spillwatch.alerts.events import Settings
from spillwatch.monitor.config.model import Normal, Positive, Sampled, Sweeps, Switch, UpdateSweeps
from spillwatch.monitor.models.contagion.rules import RULES

# Where the paper's Table 1 differs from the defaults below.
_PAPERS = {
    "phi": [0.95, 1.0],
    "sigma2": [2.25, 0.0625],
    "p": [12.0, 12.0],
    "sigma2_loading": [2.01, 0.0101],
}


class Priors(Settings):
    """For daily returns in percent. Under the other specifications, the defaults are Table 1's."""

    mu: Normal = Field(default=[0.0, 5.0], description="normal: mean, variance")
    phi: Normal = Field(default=[0.98, 0.0004], description="normal, cut to (-1, 1)")
    sigma2: Positive = Field(default=[2.25, 0.02], description="inverse gamma: shape, scale")
    ar: Normal = Field(default=[0.0, 1.0], description="normal, cut to (-1, 1)")
    nu: Positive = Field(default=[2.0, 50.0], description="uniform")
    gamma: Normal = Field(default=[1.0, 1.0], description="normal, cut to positive values")
    q: Positive = Field(default=[7.2, 0.8], description="beta")
    p: Positive = Field(default=[6.0, 3.0], description="beta")
    sigma2_loading: Positive = Field(default=[2.01, 0.0003], description="inverse gamma")

    @model_validator(mode="after")
    def _has_a_variance(self) -> Self:
        if not 2 <= self.nu[0] < self.nu[1]:
            raise ValueError("nu should be a range that starts at 2 or above")
        return self


class Contagion(Sampled):
    """The contagion model, and how hard its sampler works."""

    rules = tuple(RULES)

    enabled: Switch = Field(
        default="auto", description="auto is on, unless data that are not daily serve other models"
    )
    spec: Literal["scatter", "panel", "paper", "rw"] = Field(
        default="scatter",
        description='"panel" for the paper\'s signals; "paper" for its VaR too; "rw", no regimes',
    )
    burn: Sweeps = Field(
        default=1500,
        ge=0,
        description="sweeps a chain to discard; if unset, 300 to 500 under auto draws",
    )
    time_budget: float = Field(default=900.0, gt=0, description="seconds for a fit with auto draws")
    precise: bool = Field(
        default=True,
        description="auto draws go on to R-hat 1.01 and ESS 400 if cheap",
    )
    particles: int = Field(
        default=1024, ge=64, le=65536, description="fewer are faster and noisier"
    )
    daily_sweeps: UpdateSweeps = Field(
        default=0, ge=0, description="a chain, in an update; 0 suits the panel"
    )
    priors: Priors = Priors()

    @property
    def prior_pairs(self) -> dict[str, list[float]]:
        """The priors that are set, over the specification's own."""
        defaults = Priors().model_dump() | ({} if self.spec == "scatter" else _PAPERS)
        return defaults | self.priors.model_dump(exclude_unset=True)

    @model_validator(mode="after")
    def _is_the_papers(self) -> Self:
        if self.spec == "paper" and self.prior_pairs != Priors().model_dump() | _PAPERS:
            raise ValueError('spec = "paper" fixes the priors; the default spec takes others')
        return self
