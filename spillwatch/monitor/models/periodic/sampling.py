"""A job's cold fit or update, for any model that has a sampler."""

from collections.abc import Sequence
from typing import Any

from spillwatch.estimators import population
from spillwatch.estimators.diagnostics import moments, summarise
from spillwatch.monitor.models import fitting
from spillwatch.monitor.models.periodic.job import Job
from spillwatch.monitor.models.periodic.settings import SampledPeriodic
from spillwatch.monitor.progress import Progress


def sample(
    job: Job,
    settings: SampledPeriodic,
    sampler: population.Sampler,
    kind: Any,
    names: Sequence[tuple[str, str]],
    part: int | None = None,
    progress: Progress | None = None,
) -> list[population.State]:
    """Draws from the posterior. Its parameters, under ``names``, and its arrays go to the job.

    ``kind`` is the states' class. A model that is several separate ones numbers each ``part``.
    """
    effort = population.Effort(
        **settings.model_dump(include={"chains", "burn", "particles", "update_sweeps"}),
        draws=0 if settings.draws == "auto" else settings.draws,
        seed=[job.seed, len(job.returns), part or 0],
        threads=job.threads,
    )
    prefix = f"{part or 0}."
    if job.earlier is not None and f"{prefix}draws" in job.earlier:
        posterior = population.Posterior.from_arrays(job.earlier, kind, prefix)
        estimate = population.update(sampler, posterior, effort, job.stale)
    else:
        fit, label = population.ColdFit(sampler, effort, job.remote), f"Fitting {job.model}"
        shown = progress or job.progress
        job.endings.append(fitting.run(fit, settings, label, shown, job.saved, part))
        estimate = fit.conclude()
    if estimate.weights:
        job.weights.append(estimate.weights)
    job.arrays.update(estimate.posterior.to_arrays(prefix))
    summary = summarise(estimate.posterior.draws, job.threads, discrete=True)
    if estimate.weights:  # one update is too short to judge the chains by
        job.arrays[f"{prefix}current"] = estimate.draws
        summary |= moments(estimate.draws)
    job.add_parameters(names, summary)
    return estimate.states
