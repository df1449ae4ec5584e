"""The morning page's size and speed, in Debian's Chromium.

    python -m benchmarks.page

Run it from the project's root, with the development extras, on an idle machine.
"""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.commands import command
from tests.browser import chromium, opened


def measure(folder: Path, markets: int, days: int) -> None:
    """A short fit will do: its noisy figures compress worse than a long one's."""
    command("simulate", "--markets", markets, "--days", days + 1, "-o", folder / "closes.csv")
    command("init", folder, "--set=contagion.particles=64")
    command("-C", folder, "ingest", folder / "closes.csv")
    command("-C", folder, "fit", "--chains", 2, "--burn", 60, "--draws", 40)
    seconds = median(command("-C", folder, "report")[0] for _ in range(3))
    drawn, path = [], folder / "report.html"
    with chromium() as browser:
        for _ in range(3):
            with opened(browser, path) as page:
                drawn.append(int(page.get_attribute("body", "data-drawn")) / 1000)
    print(
        f"{markets} markets by {days:,} days: built in {seconds:.1f} s, "
        f"{path.stat().st_size / 1e6:.1f} MB, drawn in {median(drawn):.1f} s"
    )


if __name__ == "__main__":
    for size in (19, 7852), (335, 1000):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), *size)
