"""The weekly and monthly models on real data, beside their papers and against cold fits.

SPILLWATCH_DATA=DIR python benchmarks/papers.py [MODEL]...
"""

import sys

import numpy as np
import pandas as pd
from models import EUROPE, real

import spillwatch
from spillwatch.monitor.convergence import convergence_summary

CORE = ["Belgium", "France", "Germany", "Italy", "Netherlands"]
LATER = dict.fromkeys(["Denmark", "Ireland", "United Kingdom", "Greece", "Spain", "Portugal"], "")
LATER |= dict.fromkeys(["Austria", "Finland", "Sweden"], "1995-01..")
OUTSIDE = {"Norway": "", "Switzerland": ""} | dict.fromkeys(
    ["Austria", "Finland", "Sweden"], "..1994-12"
)
pd.set_option(
    "display.width", 200, "display.max_rows", 500, "display.max_columns", 50, "display.precision", 3
)


def published(result: spillwatch.ModelResult) -> pd.DataFrame:
    rows = result.measures.query("date == @result.date and not measure.str.startswith('smoothed')")
    return rows.set_index(["measure", "subject"])[["value", "low", "high"]].sort_index()


def against_cold(cold, data, first_date, measures, **options) -> None:
    """A fit up to ``first_date`` and updates from there, against the cold fit's last figures."""
    warm = spillwatch.fit(data.loc[:first_date], seed=1, **options).update(data)
    count = warm.path(measures[0]).shape[0] - 1
    for measure in measures:
        gaps = (published(warm).loc[measure] - published(cold).loc[measure]).abs()["value"]
        print(
            f"After {count} updates, {measure}: mean gap {gaps.mean():.4f}, most {gaps.max():.4f}"
        )
    both = warm.parameters.merge(cold.parameters, on=["parameter", "market"]).query("sd_y > 0")
    gaps = (both["mean_x"] - both["mean_y"]).abs() / both["sd_y"]
    print(f"  and the parameters by {gaps.mean():.2f} and {gaps.max():.2f} of their deviations")


def integration() -> None:
    """The paper's last year, and 16 of its markets."""
    simple = real("monthly/country_returns.csv").loc[
        :"2015", [*CORE, *LATER, "Norway", "Switzerland"]
    ]
    settings = {
        "longest_burst": 0,
        "groups": {
            "EU": dict.fromkeys(CORE, "") | LATER,
            "core": CORE,
            "later": LATER,
            "outside": OUTSIDE,
        },
        "periods": {"1995 on": "1995-01..", "to 2004": "1995-01..2004-04", "2004 on": "2004-05.."},
        "differences": [
            ["EU", "outside"],
            ["core", "later"],
            ["later", "outside"],
            ["2004 on", "to 2004"],
        ],
    }
    data, options = (
        100 * np.log1p(simple),
        {"model": "integration", "kind": "returns", "settings": settings},
    )
    result = spillwatch.fit(data, **options)
    print(convergence_summary(result.parameters))
    rows = published(result)
    print(rows.loc["fmi_trend_mean:1995 on"].sort_values("value"))
    for name in "to 2004", "2004 on", "2004 on - to 2004":
        print(name, rows.loc[f"fmi_trend_mean:{name}"].drop(index=simple.columns), sep="\n")
    for name in "smoothed_fmi_trend", "smoothed_fmi":
        print(name, result.path(name)[""].groupby(lambda day: day.year).mean().round(2).to_dict())
    options["settings"] = {}
    result = spillwatch.fit(data, **options)
    print("With bursts:", convergence_summary(result.parameters))
    for name in "smoothed_fmi_trend", "smoothed_fmi", "smoothed_p_burst":
        print(name, result.path(name)[""].groupby(lambda day: day.year).mean().round(2).to_dict())
    against_cold(result, data, "2013-12", ["fmi", "fmi_trend"], **options)


def efficiency() -> None:
    data = real("monthly/g7-prices.csv")
    result = spillwatch.fit(data, model="efficiency")
    print(result.parameters.query("market != ''")[["market", "parameter", "mean", "sd"]])
    print(published(result).loc[["lags", "hansen", "hansen_p", "degree"]])
    rows = result.measures.query("measure == 'smoothed_degree'")
    print(
        "Share of months above the band:",
        (rows["value"] > rows["high"]).groupby(rows["subject"]).mean(),
    )
    against_cold(result, data, "2011-03", ["degree"], model="efficiency")
    ends = 100 * np.log1p(
        real("monthly/country_returns.csv").loc[:"2013-03", ["USA", "United Kingdom", "Germany"]]
    )
    for name, values, kind in (
        ("Averages", data.loc["1990":, ["US", "GB", "DE"]], "prices"),
        ("Month ends", ends, "returns"),
    ):
        found = spillwatch.fit(
            values, model="efficiency", kind=kind, settings={"lags": 1, "replications": 100}
        )
        print(
            name,
            found.parameters.query("market != '' and parameter.str.startswith('lag')")[
                ["market", "mean"]
            ].to_numpy(),
        )


def synchronization() -> None:
    data, options = (
        real("monthly/size-excess-returns.csv"),
        {"model": "synchronization", "kind": "returns"},
    )
    result = spillwatch.fit(data, **options)
    print(convergence_summary(result.parameters))
    print(
        result.parameters[["parameter", "mean", "sd", "rhat", "ess"]], published(result), sep="\n"
    )
    against_cold(result, data, "2006-12", ["p_crisis", "p_regime_1", "lead_2"], **options)
    cycles = ["perfect", "symmetric", "asymmetric", "independent"]
    settings = {"cycle": cycles, "covariance": ["own", "reference"], "held_out": 84.5 / 534}
    rows = published(spillwatch.fit(data, settings=settings, draws=100, **options))
    print(rows[rows.index.get_level_values(0).str.contains("log_|form")])


def regional() -> None:
    data = real("panels/msci-world18.csv")
    options = {
        "model": "regional",
        "settings": {"regions": {"Europe": EUROPE.split()}, "anchor": "US"},
    }
    result = spillwatch.fit(data, **options)
    print(convergence_summary(result.parameters))
    print(
        result.parameters.query("market in ['', 'Europe']")[
            ["market", "parameter", "mean", "sd", "ess"]
        ]
    )
    volatile = result.path("smoothed_p_volatile")[""]
    print(
        f"{(volatile > 0.5).sum()} of {len(volatile)} weeks are in the world's most volatile regime"
    )
    print(
        pd.concat([volatile.loc["2008-09":"2008-12"], volatile.loc["2020-02-15":]])
        .round(2)
        .to_string()
    )
    shares = {s: result.path(f"smoothed_share_{s}").mean() for s in ("world", "region", "country")}
    print(pd.DataFrame(shares))
    tests = published(result).loc[[f"arch_lm_p:{lag}" for lag in range(1, 7)], "value"].unstack(0)
    print(
        "ARCH effects are left, at 5% and six lags, in", list(tests.index[tests.iloc[:, -1] < 0.05])
    )
    against_cold(
        result, data, "2019-04-19", ["p_volatile", "share_world", "share_region"], **options
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (integration, efficiency, synchronization, regional)}
    for name in sys.argv[1:] or parts:
        parts[name]()
