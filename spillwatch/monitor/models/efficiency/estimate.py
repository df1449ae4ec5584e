"""The efficiency model's measures for one period. It is solved anew, and keeps no arrays."""

import zlib
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spillwatch.errors import InputError
from spillwatch.estimators.efficiency import constant, hansen
from spillwatch.estimators.efficiency.errors import hac_errors
from spillwatch.estimators.efficiency.varying import Varying, null_degrees
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.monitor.models.efficiency.settings import Efficiency
from spillwatch.monitor.models.periodic.job import BAND, Job

_PERCENT_SQUARED = 100.0**2  # the paper's penalty of 1 is for decimals
_MOST_TOGETHER = 8  # markets, for the whole panel to be a group without being asked for


def estimate(settings: Efficiency, job: Job) -> None:
    """Each market alone, each group, and as the empty subject a small panel as a whole."""
    subjects = {market: [market] for market in job.markets}
    subjects |= {"": job.markets} if 1 < len(job.markets) <= _MOST_TOGETHER else {}
    subjects |= {name: list(dict.fromkeys(own)) for name, own in settings.groups.items()}
    causes = {}
    with job.progress(f"Fitting {job.model}", len(subjects)) as tick:
        for subject, members in subjects.items():
            try:
                if absent := [market for market in members if market not in job.markets]:
                    raise constant.Unfit(f"{absent[0]} is not in the model")
                _add_subject(settings, job, subject, job.returns[members])
            except constant.Unfit as error:
                causes[subject] = f"{subject or 'the panel as a whole'} is left out, as {error}"
            tick(1)
    if len(causes) == len(subjects):
        raise InputError(f"{job.model}: nothing can be fitted: {next(iter(causes.values()))}")
    for cause in causes.values():
        job.warn(cause)


def _add_subject(settings: Efficiency, job: Job, subject: str, frame: pd.DataFrame) -> None:
    complete = frame.notna().all(axis=1)
    returns, members = frame[complete.cummax()].to_numpy(), list(frame.columns)
    lags = settings.lags or constant.choose_lags(returns, settings.most_lags)
    fixed = constant.estimate(returns, lags)
    present = complete.to_numpy()[:, None]
    _add_constant(job, subject, members, fixed, published=present[-1, 0])

    penalty = settings.smoothness * _PERCENT_SQUARED
    found = Varying.of(returns, lags, penalty)
    errors = hac_errors(returns, found, penalty, job.shown)
    found = found._replace(coefficients=found.coefficients[job.shown])
    multipliers, degree, flagged = found.long_run()
    seed = [job.seed, len(returns), zlib.crc32(job.first_names.get(subject, subject).encode())]
    null = null_degrees(
        returns,
        lags,
        penalty,
        settings.bands,
        settings.replications,
        seed,
        job.threads,
        len(degree),
    )
    ends = [0.5 - settings.coverage / 2, 0.5 + settings.coverage / 2]
    band, points = np.quantile(null, ends, axis=1), ndtri(ends)[:, None, None]
    job.add_path("degree", [subject], degree[:, None], band[..., None], present)
    job.add_path("unit_root", [subject], 1.0 * flagged[:, None], present=present)
    if flagged[-1]:
        job.warn(f"{subject or 'the panel'} has a root near 1, so its degree says little")

    def add_matrices(name: str, matrices: Array, errors: Array | None = None) -> None:
        for (row, target), (column, source) in product(enumerate(members), repeat=2):
            values = matrices[:, row, column, None]
            reach = None if errors is None else points * errors[:, row, column, None]
            band = None if reach is None else values + reach
            job.add_path(f"{name}:{source}>{target}", [subject], values, band, present)

    for lag in range(lags):
        add_matrices(f"coefficient_{lag + 1}", found.coefficients[:, lag], errors[:, lag])
    add_matrices("multiplier", multipliers)
    for step, responses in enumerate(found.responses(settings.horizon), 1):
        add_matrices(f"response_{step}", responses)


def _add_constant(
    job: Job, subject: str, members: list[str], fit: constant.Constant, published: bool
) -> None:
    """The constant VAR and its tests, under names such as ``lag_1:US>GB``."""
    lags = (len(fit.coefficients) - 1) // len(members)
    slopes = [f"lag_{lag + 1}:{source}>" for lag in range(lags) for source in members]
    names = [f"{term}{target}" for target in members for term in ("intercept:", *slopes)]
    mean, sd = fit.coefficients.T.ravel(), fit.errors.T.ravel()
    q05, q95 = mean + ndtri(BAND)[:, None] * sd
    summary = {"mean": mean, "sd": sd, "q05": q05, "q95": q95}
    job.add_parameters([(name, subject) for name in names], summary)
    if not published:
        job.warn(f"{subject or 'the panel as a whole'} has no figures, as a return is missing")
        return
    job.add_point("lags", subject, lags)
    for market, value in zip(members, fit.adjusted_r2, strict=True):
        job.add_point(f"adjusted_r2:{market}", subject, value)
    single, joint = hansen.tests(fit)
    pairs = zip(*np.tril_indices(len(members)), strict=True)
    names += [f"covariance:{members[j]}&{members[i]}" for i, j in pairs]
    for name, statistic, p in zip(names, single, hansen.p_value(single, 1), strict=True):
        job.add_point(f"hansen:{name}", subject, statistic)
        job.add_point(f"hansen_p:{name}", subject, float(p))
    if joint is None:
        job.warn(f"{subject or 'the panel'} has too few periods for Hansen's joint test")
    else:
        job.add_point("hansen", subject, joint)
        job.add_point("hansen_p", subject, float(hansen.p_value(joint, len(single))))
