"""Whether the chains have converged, in words."""

from typing import TYPE_CHECKING

from spillwatch.records import ENOUGH_ESS, LARGEST_RHAT

if TYPE_CHECKING:
    import pandas as pd

SMALLEST_ESS = ENOUGH_ESS / 2


def convergence_problem(parameters: "pd.DataFrame") -> str | None:
    """What is wrong with the chains behind a ``parameters`` table; None if nothing is."""
    rhat, ess = parameters["rhat"], parameters["ess"]
    if rhat.isna().any() or ess.isna().any():
        return "The chains have not converged: there are too few draws to compute R-hat."

    def name(position: int) -> str:
        row = parameters.iloc[position]
        return f"{row['parameter']} of {row['market'] or 'the factor'}"

    faults = []
    if rhat.max() > LARGEST_RHAT:
        faults.append(f"R-hat is {rhat.max():.3f} for {name(int(rhat.argmax()))}")
    if ess.min() < SMALLEST_ESS:
        faults.append(f"ESS is {ess.min():.0f} for {name(int(ess.argmin()))}")
    if not faults:
        return None
    failing = ((rhat > LARGEST_RHAT) | (ess < SMALLEST_ESS)).sum()
    return (
        f"The chains have not converged: {' and '.join(faults)}. {failing} of {len(parameters)} "
        f"parameters miss R-hat <= {LARGEST_RHAT} or ESS >= {SMALLEST_ESS:.0f}."
    )


def convergence_summary(parameters: "pd.DataFrame") -> str:
    """One line on the chains, good or bad."""
    return convergence_problem(parameters) or (
        f"The chains have converged: R-hat is at most {parameters['rhat'].max():.3f}, "
        f"and ESS at least {parameters['ess'].min():.0f}."
    )
