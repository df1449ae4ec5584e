"""The config's table ``[contagion]``, and the kinds of value that all models' tables share."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spillwatch.alerts.events import Settings

MOST_SWEEPS = 50_000  # a chain, in one fit: a small panel need not use up the time to give up


def pair(*least: float) -> AfterValidator:
    """Checks for two numbers, each above its bound."""

    def check(values: list[float]) -> list[float]:
        if len(values) != 2:
            raise ValueError("should be two numbers")
        for place, value, bound in zip(("first", "second"), values, least, strict=True):
            if not bound < value < 1e6:
                raise ValueError(f"the {place} number should lie between {bound:g} and 1e6")
        return values

    return AfterValidator(check)


def _sweeps(value: object) -> object:
    if value != "auto" and not (type(value) is int and value >= 1):
        raise ValueError(f'should be a whole number from 1 up, or "auto", not {value!r}')
    return value


def _switch(value: object) -> object:
    if value != "auto" and not isinstance(value, bool):
        raise ValueError(f'should be true, false or "auto", not {value!r}')
    return value


Sweeps = Annotated[int | Literal["auto"], BeforeValidator(_sweeps)]
Switch = Annotated[bool | Literal["auto"], BeforeValidator(_switch)]
Normal = Annotated[list[float], pair(-1e6, 0)]
Positive = Annotated[list[float], pair(0, 0)]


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


class Contagion(Settings):
    """The contagion model, and how hard its sampler works."""

    most_sweeps: ClassVar[int] = MOST_SWEEPS

    enabled: Switch = Field(
        default="auto", description="auto is on, unless data that are not daily serve other models"
    )
    spec: Literal["scatter", "panel", "paper", "rw"] = Field(
        default="scatter",
        description='"panel" for the paper\'s signals; "paper" for its VaR too; "rw", no regimes',
    )
    chains: int = Field(default=4, ge=1, le=256, description="chains in a cold fit")
    burn: int = Field(default=1500, ge=0, description="sweeps a chain that a cold fit discards")
    draws: Sweeps = Field(
        default="auto", description="sweeps a chain after those; auto is until they converge"
    )
    time_budget: float = Field(default=900.0, gt=0, description="seconds for a fit with auto draws")
    particles: int = Field(
        default=1024, ge=64, le=65536, description="fewer are faster and noisier"
    )
    daily_sweeps: int = Field(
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
