"""Returns and working space, laid out for the kernels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.jit import inline, kernel, routine, view
from spillwatch.estimators.kernels.lanes import LANES, TILE, Array, Lanes, load, to_blocks, zeros
from spillwatch.estimators.kernels.references import by_reference
from spillwatch.estimators.kernels.regimes import CANDIDATES
from spillwatch.estimators.kernels.team import Member, new_members
from spillwatch.records import LONGEST_SPAN

MOST_SEGMENTS = 32  # between the knots of `scale_path`
_RECENT = 5  # days that get half of the attention of `big_day`
_LARGE, _LARGE_MOVE = 3.0, 2.5  # a day's size over the usual; and an average return, in percent


@by_reference
class Data(NamedTuple):
    """What the kernels read. The first three are ``(blocks, days, 8)``, of singles or bytes."""

    returns: Array  # centred, in percent; 0 where missing
    weight: Array  # 1/k for a return that spans k days; 0 where missing
    link: Array  # 1 where the AR term applies: this day and the last are both one-day returns
    catch_ups: Array  # (count, 3): day, market and span of returns over several days, by market
    reach: Array  # (days,): how many days back each day's factor is tied by the likelihood
    attention: Array  # (days,): the cumulative chance that `big_day` picks each day; 1 at most
    counts: Array  # (blocks, 8): each market's number of returns; 0 in the other lanes
    is_market: Array  # (blocks, 8): 1 in the markets' lanes
    fixed_loading: Array  # (blocks, 8): -1 in the factor's lane, and 0 in the others
    group: Array  # (blocks, 8): the group of a market or of a group's factor, or -1
    is_lagging: Array  # (blocks, 8): 1 for a market that loads on yesterday's factor too
    has_lags: bool
    active: tuple[int, int]  # the blocks that a sweep draws: from the first up to the second
    brief: bool  # whether a sweep of all leaves the regimes' days to focused sweeps
    markets: int
    groups: int
    cells: int  # the number of returns
    typical_move: float  # the mean size of the day's average return


@by_reference
class Scratch(NamedTuple):
    """Working space for one thread. Nothing in it but ``owed`` outlives a sweep."""

    # Shared by the threads that work on one chain.
    exposure: Array  # (blocks, days, 8): x, the lagged factor summed over a return's days
    net: Array  # (blocks, days, 8), if there are groups: the returns less their group's part
    residual: Array  # (blocks, days, 8): ε
    precision: Array  # (blocks, days, 8): of each shock, given its t weight; 0 where missing
    direction: Array  # (blocks, days, 8): along which the loadings are shifted
    noise: Array  # (blocks, days, 8): the part of a shock that grows with x, per unit of x
    gap: Array  # (blocks, days, 8): a reading of the log variance, less the log variance
    certainty: Array  # (blocks, days, 8): that reading's precision
    origins: Array  # (blocks, days, 8), bytes: what fixes S under each candidate (γ, q, p)
    candidates: Array  # (blocks, CANDIDATES, 10, 8), double: what is known of some candidates
    by_series: Array  # (3, blocks, 8), double
    owed: Array  # (blocks,), double: the scale that focused sweeps have left; see `scale`
    shift: Array  # (blocks, 8), double: of each β̃, for `restore_scale`, which sets it to 0 again
    segments: Array  # (blocks, MOST_SEGMENTS, 7), double
    band: Array  # (days, widest reach + 1), double
    linear: Array  # (days,), double
    by_day: Array  # (4, days), double
    pair_band: Array  # (2·days, 3), double: for the scatter's two parts, interleaved
    pair_reach: Array  # (2, 2·days): for that band, and for a tridiagonal one
    pairs: Array  # (2, 2·days), double
    # The thread's own.
    member: Member
    square: Array  # (days, 8)
    system: Array  # (3, days, 8)
    factors: Array  # (3, days, 8)
    paths: Array  # (10·(days + 2), 8)
    tile: Array  # (13·TILE, 8)
    terms: Array  # (blocks, 16, 8): what `advance` knows of the new day


def series_count(data: Data) -> int:
    """The markets, the factor and the groups' factors."""
    return data.markets + 1 + data.groups


@inline
def market_blocks(data: Data) -> int:
    """The number of blocks that hold a market."""
    return (data.markets + LANES - 1) // LANES


@kernel
def is_focused(data: Data) -> bool:
    """Whether a sweep draws only some series' own unknowns, and holds all else."""
    return data.active[1] - data.active[0] < len(data.returns)


@inline
def is_active(data: Data, block: int) -> bool:
    """Whether a sweep draws the block."""
    return data.active[0] <= block < data.active[1]


@inline
def active_market_blocks(data: Data) -> tuple[int, int]:
    """The range of the blocks whose markets a sweep draws."""
    return data.active[0], min(data.active[1], market_blocks(data))


@inline
def active_markets(data: Data) -> tuple[int, int]:
    """The range of the markets that a sweep draws."""
    return data.active[0] * LANES, min(data.active[1] * LANES, data.markets)


@inline
def is_market(data: Data, block: int) -> Lanes:
    """Which of the block's lanes hold a market."""
    return load(data.is_market, block) > 0


@view
def net_returns(data: Data, scratch: Scratch) -> Array:
    """The returns less their group's part, as `set_net` left them."""
    return scratch.net if data.groups else data.returns


@routine
def _catch_ups_before(data: Data, market: int) -> int:
    low, high = 0, len(data.catch_ups)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if data.catch_ups[middle, 1] < market else (low, middle)
    return low


@inline
def catch_up_rows(data: Data, block: int) -> tuple[int, int]:
    """A block's rows of ``data.catch_ups``: from the first up to the second."""
    return _catch_ups_before(data, block * LANES), _catch_ups_before(data, (block + 1) * LANES)


def usable(returns: Array, spans: Array) -> Array:
    """Which cells enter the likelihood: those with a return whose days all lie in the sample."""
    elapsed = np.arange(1, len(returns) + 1)[:, None]
    mask: Array = np.isfinite(returns) & (spans <= np.minimum(elapsed, LONGEST_SPAN))
    return mask


def daily_means(returns: Array, spans: Array) -> Array:
    """Each market's mean return a day."""
    seen = usable(returns, spans)
    means: Array = np.sum(returns, axis=0, where=seen) / np.sum(spans, axis=0, where=seen)
    return means


def by_lane(values: Array, groups: int = 0) -> Array:
    """One value a market as (blocks, 8), in double precision and 0 in the other lanes."""
    return to_blocks(np.append(values, np.zeros(1 + groups))[None])[:, 0].copy()


def _attention(movable: Array, moves: Array, squares: Array) -> Array:
    """From the size of each day's average return, and its returns' mean square.

    A day that is large by neither is mostly passed over, as the other blocks suffice for it.
    """
    size = movable * (squares + 1e-9) ** 2
    chance = size / size.sum()
    chance[-_RECENT:] += size[-_RECENT:] / size[-_RECENT:].sum()
    large = min(_LARGE * moves.mean(), _LARGE_MOVE) + 1e-9, _LARGE**2 * np.median(squares) + 1e-9
    worth = np.minimum(np.maximum((moves / large[0]) ** 2, squares / large[1]) ** 2, 1)
    return np.asarray((chance * worth).cumsum() / chance.sum())


def prepare(returns: Array, spans: Array, means: Array, structure: Structure | None = None) -> Data:
    """Lay out ``returns`` (days, markets; NaN where missing), each spanning ``spans`` days."""
    days, markets = returns.shape
    structure = structure or Structure.plain(markets)
    groups, lags = structure.groups, structure.lag != 0
    seen = usable(returns, spans)
    one_day = seen & (spans == 1)
    link = np.zeros_like(one_day)
    link[1:] = one_day[1:] & one_day[:-1]

    def with_factors(values: Array, factor: Array, dtype: type = np.float32) -> Array:
        return to_blocks(np.column_stack([values, *[factor] * (1 + groups)]).astype(dtype))

    def for_series(values: Array, fill: float) -> Array:
        return to_blocks(values[None].astype(np.float32), fill)[:, 0].copy()

    cells = np.nonzero((seen & ~one_day).T)[::-1]
    catch_ups = np.column_stack([*cells, spans[cells]]).astype(np.int64)
    reach = np.minimum(np.arange(days), 1 + lags.any())
    # A day's factor is moved alone only if no later return covers it.
    alone = np.arange(days) > 0
    covers = np.minimum(catch_ups[:, 2] + lags[catch_ups[:, 1]], catch_ups[:, 0] + 1)
    for day, span in set(zip(catch_ups[:, 0].tolist(), covers.tolist(), strict=True)):
        covered = reach[day - span + 1 : day + 1]
        np.maximum(covered, np.arange(span), out=covered)
        alone[day - span + 1 : day] = False
    centred = np.where(seen, returns - spans * means, 0.0)
    daily = centred / spans
    moves = np.abs(daily.sum(axis=1)) / np.maximum(seen.sum(axis=1), 1)
    squares = np.einsum("dm,dm->d", daily, centred) / markets
    group = np.concatenate([structure.group, [-1], np.arange(groups)])
    return Data(
        returns=with_factors(centred, np.zeros(days)),
        weight=with_factors(seen / spans, np.ones(days)),
        link=with_factors(link, np.arange(days) > 0, np.uint8),
        catch_ups=np.ascontiguousarray(catch_ups),
        reach=reach,
        attention=_attention(alone, moves, squares),
        counts=by_lane(seen.sum(axis=0), groups),
        is_market=by_lane(np.ones(markets), groups).astype(np.float32),
        fixed_loading=for_series(-1.0 * (np.arange(len(group)) == markets), 0),
        group=for_series(group, -1),
        is_lagging=by_lane(lags, groups).astype(np.float32),
        has_lags=bool(lags.any()),
        active=(0, -(-len(group) // LANES)),
        brief=False,
        markets=markets,
        groups=groups,
        cells=int(seen.sum()),
        typical_move=float(moves.mean()),
    )


def new_scratch(data: Data) -> Scratch:
    """Working space to match ``data``, for a thread that works alone."""
    return new_team(data, 1)[0]


def new_team(data: Data, size: int) -> list[Scratch]:
    """Working space for each of ``size`` threads that sweep one chain together."""
    blocks, days, _ = data.returns.shape

    def rows(*shape: int, dtype: type = np.float32) -> Array:
        return zeros((*shape, LANES), dtype)

    # A sweep is done with each of these before it needs the other, and so takes less of the cache.
    residual_or_direction, certainty_or_noise = rows(blocks, days), rows(blocks, days)
    shared = partial(
        Scratch,
        exposure=rows(blocks, days),
        net=rows(blocks, days),
        residual=residual_or_direction,
        precision=rows(blocks, days),
        direction=residual_or_direction,
        noise=certainty_or_noise,
        gap=rows(blocks, days),
        certainty=certainty_or_noise,
        origins=rows(blocks, days, dtype=np.uint8),
        candidates=rows(blocks, CANDIDATES, 10, dtype=np.float64),
        by_series=rows(3, blocks, dtype=np.float64),
        owed=np.ones(blocks),
        shift=rows(blocks, dtype=np.float64),
        segments=np.zeros((blocks, MOST_SEGMENTS, 7)),
        band=np.zeros((days, max(data.reach.max(), 2) + 1)),
        linear=np.zeros(days),
        by_day=np.zeros((4, days)),
        pair_band=np.zeros((2 * days, 3)),
        pair_reach=np.minimum(np.arange(2 * days), [[2], [1]]),
        pairs=np.zeros((2, 2 * days)),
    )
    return [
        shared(
            member=member,
            square=rows(days),
            system=rows(3, days),
            factors=rows(3, days),
            paths=rows(10 * (days + 2)),
            tile=rows(13 * TILE),
            terms=rows(blocks, 16),
        )
        for member in new_members(size)
    ]
