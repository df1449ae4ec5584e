"""R's factorstochvol and stochvol, if Rscript is on the PATH and has them."""

import io
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_READ = "y <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))\n"
_FACTOR_SWEEP = """
seconds <- function(n) system.time(factorstochvol::fsvsample(
    y, factors = 1, draws = n, burnin = 0, runningstore = 0, quiet = TRUE))[["user.self"]]
invisible(seconds(2))
cat((seconds(120) - seconds(20)) / 100)
"""
_ONE_SERIES = """
set.seed(1)
took <- system.time(fit <- stochvol::svtsample(
    y[, 1], draws = {draws}, burnin = {burn}, keeptime = "last", quiet = TRUE))[["user.self"]]
found <- as.matrix(fit$para[[1]])
write.table(cbind(found[, "phi"], found[, "sigma"]^2, found[, "nu"], took),
    row.names = FALSE, col.names = FALSE)
"""


def _run(script: str, returns: np.ndarray) -> np.ndarray | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "returns.csv"), returns, delimiter=",")
        outcome = subprocess.run(
            ["Rscript", "-e", _READ + script, path], capture_output=True, text=True
        )
    return np.loadtxt(io.StringIO(outcome.stdout)) if outcome.returncode == 0 else None


def factor_sweep(returns: np.ndarray) -> float | None:
    """CPU seconds a sweep of factorstochvol, as a long run less a short one."""
    found = _run(_FACTOR_SWEEP, returns)
    return None if found is None else float(found)


def one_series(returns: np.ndarray, burn: int, draws: int) -> tuple[np.ndarray, float] | None:
    """stochvol's draws of φ, σ² and ν under its own priors, and their CPU seconds."""
    found = _run(_ONE_SERIES.format(burn=burn, draws=draws), returns)
    return None if found is None else (found[:, :3], found[0, 3] * draws / (burn + draws))
