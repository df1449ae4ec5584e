"""One pass of the Gibbs sampler."""

from spillwatch.estimators.contagion.big_day import move_big_day
from spillwatch.estimators.contagion.data import Data, Scratch, is_focused
from spillwatch.estimators.contagion.factor import draw_factor, set_exposure, set_residual
from spillwatch.estimators.contagion.groups import draw_group_factors, set_net
from spillwatch.estimators.contagion.growth import draw_noise
from spillwatch.estimators.contagion.lags import draw_lags
from spillwatch.estimators.contagion.loading_variance import draw_loading_variance
from spillwatch.estimators.contagion.loadings import draw_loadings
from spillwatch.estimators.contagion.model import Priors, State, member
from spillwatch.estimators.contagion.persistence import draw_persistence
from spillwatch.estimators.contagion.regimes import draw_regimes
from spillwatch.estimators.contagion.scale import settle_scale
from spillwatch.estimators.contagion.scale_path import move_scale_path
from spillwatch.estimators.contagion.scatter import draw_scatter
from spillwatch.estimators.contagion.scatter_share import draw_scatter_share
from spillwatch.estimators.contagion.shocks import draw_autoregression, draw_volatility
from spillwatch.estimators.contagion.spells import move_spells
from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.kernels.random import one_uniform

_SPELLS = 0.6  # the share of the focused sweeps that have `move_spells`


@kernel
def sweep(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    anchored: bool,
) -> None:
    """Draw every unknown once, in place.

    An ``anchored`` sweep is the same sampler on a trailing window: it conditions on the
    parameters and on the window's first day, which between them stand for the earlier history.
    If ``data`` `is_focused`, it draws only what is the active series' own. The state is then whole
    again only after a sweep of all, with the same ``scratch``.
    """
    whole = not is_focused(data)
    settle_scale(data, state, scratch)
    set_net(data, state, scratch)
    if priors.scatter and not whole and one_uniform(stream) < _SPELLS:
        set_exposure(data, state, scratch)
        move_spells(data, state, scratch, priors, steps, stream)
    regimes = 0 if data.brief else priors.regimes + priors.scatter
    for regime in range(regimes):  # the high one, and then the low
        set_exposure(data, state, scratch)
        draw_regimes(data, state, scratch, priors, steps, stream, anchored, regime > 0)
        if not anchored:
            draw_persistence(data, state, scratch, priors, stream, regime > 0)

    set_exposure(data, state, scratch)
    set_residual(data, state, scratch)
    draw_volatility(data, state, scratch, priors, steps, stream, anchored)
    if priors.scatter and whole:
        draw_scatter(data, state, scratch, priors, steps, stream, anchored)
        if not anchored:
            draw_scatter_share(data, state, scratch, priors, steps, stream)
    if not anchored:
        draw_autoregression(data, state, scratch, priors, stream)

    if data.groups and whole:
        draw_group_factors(data, state, scratch, stream, anchored)
        set_net(data, state, scratch)
    for turn in range(0 if anchored else 1 + (priors.scatter and whole)):
        draw_loading_variance(data, state, scratch, priors, steps, stream, turn > 0)
    draw_loadings(data, state, scratch, priors, stream, anchored)
    if not whole:
        return

    if priors.scatter:
        set_residual(data, state, scratch)
        draw_noise(data, state, scratch, stream)
        if data.has_lags and not anchored:
            draw_lags(data, state, scratch, priors, stream)
    draw_factor(data, state, scratch, stream, anchored)
    if priors.scatter and not anchored:
        move_scale_path(data, state, scratch, priors, stream)
    move_big_day(data, state, scratch, priors, stream, anchored)


@kernel
def sweep_all(
    data: Data,
    states: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    streams: Array,
    count: int,
    anchored: bool,
) -> None:
    """Make ``count`` sweeps of each of some chains or particles, which has a stream of its own."""
    for index in range(len(streams)):
        for _ in range(count):
            sweep(data, member(states, index), scratch, priors, steps, streams[index], anchored)
