"""A move of a volatility's φ, σ² and ν that carries the whole path h along with them.

The mixture components and the t weights hold about seven times the information on h that the shocks
do, so φ and σ² crawl when they are given. This move has both summed out. Under a Gaussian stand-in
for the likelihood, h_t - μ = a·(h_{t-1} - μ) + g_t + c·z_t with standard normal z. The move holds
z, which is nearly independent of the parameters. It is exact however poor the stand-in.

The arguments are as in `volatility`.
"""

from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import (
    NAT,
    log_modest,
    log_octaves,
    multiply_modest,
    new_product,
    quick_exp,
)
from spillwatch.estimators.kernels.jit import routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    double,
    exact_exp,
    exact_log,
    fold,
    load,
    load_packed,
    single,
    sqrt,
    store,
    store_packed,
    unpack,
    where,
    wide,
)
from spillwatch.estimators.kernels.metropolis import choose, pick
from spillwatch.estimators.kernels.paths import steady_pivot
from spillwatch.estimators.kernels.volatility import (
    SMALLEST_SQUARE,
    count_observed,
    propose_dynamics,
    propose_tail,
)

_MEMORY = 0.95  # a day, of the smoothed size about which the stand-in is taken
_DEGREES = 6.0  # of the t whose score and information it has
_INFORMATION = 0.5 * _DEGREES / (_DEGREES + 3)
_SIZE = 0.9186  # that t's mean size


@routine
def _take_readings(square: Array, weight: Array, count: Lanes, level: Lanes, out: Array) -> None:
    """One scoring step from the shocks' smoothed size, less ``level``, times the information."""
    sizes = wide(1e-3)
    for day in strides(0, len(square)):
        store(out, day, sqrt(load(square, day)))
        sizes += load(out, day)
    size = fold(sizes) / (count + 1e-3)
    for day in range(len(square)):
        gain = where(load(weight, day) > 0, 1 - _MEMORY, 0.0)
        size = gain * load(out, day) + (1 - gain) * size
        store(out, day, size)
    for day in range(len(square) - 1, -1, -1):
        size = (1 - _MEMORY) * load(out, day) + _MEMORY * size
        store(out, day, size)
    for day in strides(0, len(square)):
        variance = load(out, day) * load(out, day) * (1 / _SIZE**2) + SMALLEST_SQUARE
        share = load(square, day) / (_DEGREES * variance + load(square, day))
        score = where(load(weight, day) > 0, 0.5 * (_DEGREES + 1) * share - 0.5, 0.0)
        store(out, day, score + _INFORMATION * (log_octaves(variance) * (1 / NAT) - level))


@routine
def _carry(
    square: Array,
    weight: Array,
    path: Array,
    readings: Array,
    point: tuple[Lanes, ...],
    paths: Array,
) -> Lanes:
    """Write h - μ at four packed values of (μ, φ, σ², ν) to ``paths``, and weigh it.

    The first is the current one. The log density leaves out the shocks' normalising constant.
    """
    (mu, phi, sigma2, nu), days = point, len(path)
    pivot = steady_pivot(phi, sigma2, _INFORMATION)
    keep, spread = single(phi / (sigma2 * pivot)), single(1 / pivot)
    pull = new = 0 * keep
    for day in range(days - 1, -1, -1):
        pull = spread * load(readings, day) + keep * pull
        store_packed(paths, day, pull)

    stretch, carried = single(sqrt(unpack(pivot)[0] / pivot)), single(phi)
    old_keep, old_mu, before = unpack(keep)[0], single(unpack(mu)[0]), single(0.0)
    scale, surprises, density = single(exact_exp(0 - mu) / nu), new_product(keep), double(new)
    for start in range(0, days, TILE):
        roughness = level = 0 * keep
        for day in range(start, min(start + TILE, days)):
            old, pull, last = load(path, day) - old_mu, load_packed(paths, day, keep), new
            new = (pull + stretch * (old - old_keep * before - load(paths, 4 * day))) + keep * last
            shock, before = new - carried * last, old
            roughness += shock * shock
            level += where(load(weight, day) > 0, new, 0.0)
            store_packed(paths, day, new)
        for day in range(start, min(start + TILE, days)):
            ratio = scale * load(square, day) * quick_exp(load_packed(paths, day, keep), -1.0)
            surprises = multiply_modest(surprises, 1 + ratio, day)
        density -= 0.5 * (roughness / sigma2 + level)
    first = double(load_packed(paths, 0, keep))
    density += 0.5 * (phi * phi * first * first / sigma2 + exact_log(1 - phi * phi))
    return density - 0.5 * (
        days * exact_log(sigma2 * pivot) + (nu + 1) * log_modest(surprises, days)
    )


@routine
def move_with_path(
    square: Array,
    weight: Array,
    path: Array,
    current: tuple[Lanes, Lanes, Lanes, Lanes],
    steps: tuple[Array, Lanes],
    priors: tuple[tuple[float, float], ...],
    stream: Array,
    space: tuple[Array, Array],
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A Metropolis move of ``current`` = (μ, φ, σ², ν), whose ``priors`` are in that order.

    ``steps`` are those of `draw_dynamics` and `draw_tail`. ``space`` is ``(days, 8)``, which is
    left with e_t²·exp(-h_t), and ``(4·days, 8)``.
    """
    (mu, phi, sigma2, nu), (readings, paths) = current, space
    # Thinner tails need a larger scale, so μ moves with ν, and this stays as it is.
    level, count = single(mu + 1.5 * (1 / nu - 1 / _DEGREES)), count_observed(weight)
    _take_readings(square, weight, count, level, readings)
    phis, sigma2s, density = propose_dynamics((phi, sigma2), steps[0], priors[1], priors[2], stream)
    nus, shift, tails = propose_tail((nu, mu), steps[1], priors[0], priors[3], count, stream)
    density += tails + _carry(
        square, weight, path, readings, (mu + shift, phis, sigma2s, nus), paths
    )
    chosen = choose(density, stream)
    mu += pick(shift, chosen)
    for day in range(len(path)):
        store(path, day, pick(load_packed(paths, day, shift), chosen) + single(mu))
    for day in strides(0, len(path)):
        store(readings, day, load(square, day) * quick_exp(load(path, day), -1.0))
    return mu, pick(phis, chosen), pick(sigma2s, chosen), pick(nus, chosen)
