"""Tomorrow as the factor model's posterior sees it."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array


class Moments(NamedTuple):
    """Of one day's returns, in percent. Each is (markets,), but for the factor's deviation."""

    factor: Array
    loading: Array  # outside the high regime
    jump: Array  # what the high regime adds to it
    chance: Array  # of the high regime tomorrow
    usual_chance: Array  # and in the long run
    lag: Array  # the share of the factor that reaches the market a day late
    own: Array  # the deviation of its own shock
    group: Array  # its number, or -1
    grouped: Array  # the deviation that comes from its group's factor

    def exposure(self) -> Array:
        """The loading on the same day's factor, with the high regime at its usual chance."""
        return np.asarray((self.loading + self.usual_chance * self.jump) * (1 - self.lag))

    def parts(self) -> tuple[Array, Array]:
        """The root of the factors' part of the `covariance`, and each market's own variance."""
        common, switch = self.exposure() * self.factor, self.jump * (1 - self.lag) * self.factor
        regional = self.grouped[:, None] * (self.group[:, None] == np.unique(self.group))
        own = self.own**2 + self.usual_chance * (1 - self.usual_chance) * switch**2
        return np.column_stack([common, regional]), own

    def covariance(self) -> Array:
        """With the high regime at its usual chance."""
        shared, own = self.parts()
        return np.asarray(shared @ shared.T + np.diag(own))
