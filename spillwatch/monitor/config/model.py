"""What every model's table of the config has, and the kinds of value that they share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from spillwatch.alerts.events import Rule, Settings
from spillwatch.monitor.convergence import convergence_problem

if TYPE_CHECKING:
    import pandas as pd

# A chain's. The contagion paper's own fit has 1.1 million, and an update a few hundred.
MOST_SWEEPS, MOST_UPDATE_SWEEPS = 100_000_000, 100_000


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


def _within_limit(sweeps: int, most: int = MOST_SWEEPS) -> int:
    if sweeps > most:
        raise ValueError(f"is over the limit of {most:,} sweeps a chain")
    return sweeps


def _draws(value: object) -> object:
    if value != "auto" and not (type(value) is int and value >= 1):
        raise ValueError(f'should be a whole number from 1 up, or "auto", not {value!r}')
    return _within_limit(value) if isinstance(value, int) else value


def _switch(value: object) -> object:
    if value != "auto" and not isinstance(value, bool):
        raise ValueError(f'should be true, false or "auto", not {value!r}')
    return value


Sweeps = Annotated[int, AfterValidator(_within_limit)]
UpdateSweeps = Annotated[int, AfterValidator(lambda own: _within_limit(own, MOST_UPDATE_SWEEPS))]
Draws = Annotated[int | Literal["auto"], BeforeValidator(_draws)]
Switch = Annotated[bool | Literal["auto"], BeforeValidator(_switch)]
Normal = Annotated[list[float], pair(-1e6, 0)]
Positive = Annotated[list[float], pair(0, 0)]


class ModelSettings(Settings):
    """A model's ``settings.py`` has a subclass under the model's name, such as ``Regional``."""

    rules: ClassVar[tuple[type[Rule], ...]] = ()  # each gets a table under ``[alerts]``

    enabled: Switch = Field(default="auto", description="auto is on, once it has been fitted")

    def problem(self, parameters: "pd.DataFrame") -> str | None:
        """What is wrong with the chains behind its parameters, if it has any."""
        return None

    def own_names(self) -> Iterable[tuple[str, str]]:
        """Each key that names a subject other than a market, and that name."""
        return ()


class Sampled(ModelSettings):
    """And how hard its sampler works in a cold fit."""

    most_sweeps: ClassVar[int] = 50_000  # a chain: a small panel need not use up its time budget

    chains: int = Field(default=4, ge=1, le=256, description="chains in a cold fit")
    burn: Sweeps = Field(default=1000, ge=0, description="sweeps a chain that a cold fit discards")
    draws: Draws = Field(
        default="auto", description="sweeps a chain after those; auto is until they converge"
    )
    time_budget: float = Field(default=600.0, gt=0, description="seconds for a fit with auto draws")

    def problem(self, parameters: "pd.DataFrame") -> str | None:
        """See `ModelSettings`."""
        return convergence_problem(parameters)
