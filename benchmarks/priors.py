"""The centres of the regression's priors, from data before 2010.

    SPILLWATCH_DATA=DIR python -m benchmarks.priors

Each is a mean over three panels, of estimates that owe nothing to the centres in use.
"""

import numpy as np

from benchmarks.replays import panel
from spillwatch.estimators.risk.panel.estimation import estimate
from spillwatch.estimators.risk.panel.features import build
from spillwatch.estimators.risk.panel.priors import PRIORS, Priors
from spillwatch.estimators.risk.skew_t import SkewT

CLOSES = ("msci-europe16.csv", "msci-world18.csv", "us-stocks335.csv.gz")
RANGES = ("world16-ohlc.csv.gz", "us-banks20-ohlc.csv.gz", "etfs19-ohlc.csv.gz")
WEAK = 100.0  # a precision that only keeps nearly collinear coefficients apart


def means(files, priors):
    """Of the scale's coefficients, and of the two shapes."""
    found = []
    for data in map(panel, files):
        days = data.dates.searchsorted("2010")
        ranges = None if data.ranges is None else data.ranges[:days]
        found.append(estimate(build(data.returns[:days], data.spans[:days], ranges), priors))
    scale, _, _, *shapes = zip(*found, strict=True)
    return [tuple(np.mean(one, axis=0).round(2).tolist()) for one in (scale, *shapes)]


def centres():
    own, shared, lives = map(len, (PRIORS.own, PRIORS.shared, PRIORS.own_ranges))
    shape, zeros = SkewT(0.0, 1.0, 8.0, 0.0), [(0.0,) * size for size in (own, shared, lives)]
    blank = Priors(*zeros[:2], shape, shape, zeros[2], zeros[2], WEAK, 1e-9, range_share=1.0)
    scale, shock, common = means(CLOSES, blank)
    found = blank._replace(own=scale[:own], shared=scale[own:])
    scale = means(RANGES, found)[0]
    return Priors(*found[:2], SkewT(*shock), SkewT(*common), scale[own:][:lives], scale[-lives:])


if __name__ == "__main__":
    found = centres()
    for name, value in found._asdict().items():
        print(f"{name}={value},")
    print("These are in use." if found == PRIORS else "These differ from those in use.")
