"""Whatever a desk does and undoes, it ends where a desk without slips ends."""

import random
from dataclasses import dataclass, field, replace

import pandas as pd
import pytest

from tests.desks import assert_alike, calm_closes, day, one_close

WHY = "--reason", "a slip"
FIRST = 125  # closes before the walk


@dataclass
class Known:
    """What the workspace should hold. A restore takes this back too."""

    days: int = FIRST
    slips: list = field(default_factory=list)  # the arguments that withdraw each
    names: dict = field(default_factory=dict)
    published: dict = field(default_factory=dict)


class Machine:
    def __init__(self, desk, closes, chance):
        self.desk, self.closes, self.chance = desk, closes, chance
        self.known, self.saved = Known(), None

    def load(self):
        """The next day, alone or with some that are stored."""
        self.known.days = days = min(self.known.days + 1, len(self.closes))
        self.desk.ingest(self.closes.iloc[days - self.chance.choice([1, 1, 4]) : days], "--force")

    def bad_load(self):
        closes, chance = self.closes.iloc[: self.known.days], self.chance
        market, other = chance.sample(list(closes), 2)
        frame = chance.choice(
            [
                closes[[other]].set_axis([market], axis=1).iloc[-chance.choice([3, 100]) :],
                closes.iloc[[-chance.randint(1, 3)]][[market]] * chance.uniform(1.08, 1.15),
                one_close(closes, closes.index[-1] - pd.offsets.Week(weekday=5), market),
                closes[[other]].set_axis(["Typo"], axis=1).iloc[-20:],
            ]
        )
        before = len(self.desk.table("loads"))
        self.desk.ingest(frame, "--force")
        if len(self.desk.table("loads")) > before:
            self.known.slips.append(["--load", before + 1])

    def withdraw(self):
        if slips := self.known.slips:
            self.desk("withdraw", *slips.pop(self.chance.randrange(len(slips))), *WHY)

    def withdraw_a_close(self):
        row, market = (
            self.known.days - self.chance.randint(1, 3),
            self.chance.choice([*self.closes]),
        )
        self.desk("withdraw", "--market", market, "--date", day(self.closes, row), *WHY)
        self.chance.choice([self.update, lambda: None])()
        self.desk.ingest(self.closes.iloc[[row]][[market]], "--force")

    def update(self):
        self.desk("update")

    def restate(self):
        self.desk(
            "restate", "--from", self.chance.choice([*self.desk.table("cycles")["date"]]), *WHY
        )

    def rename(self):
        market = self.chance.choice([*self.closes])
        self.known.names[market] = new = f"{self.chance.choice('AZ')}{self.chance.getrandbits(30)}"
        self.desk("rename", market, new)

    def backup(self):
        self.desk("backup", self.desk.folder / "saved.zip")
        self.saved = self.copy(self.known)

    def restore(self):
        if self.saved:
            self.desk("restore", self.desk.folder / "saved.zip")
            self.known = self.copy(self.saved)

    @staticmethod
    def copy(known):
        return replace(
            known, slips=[*known.slips], names={**known.names}, published={**known.published}
        )

    def table(self, name, *flags):
        rows = self.desk.table(name, *flags)
        return rows.replace({"market": {new: old for old, new in self.known.names.items()}})

    def check(self):
        """No first-published row has changed or gone."""
        for name in "signals", "forecasts", "books", "alerts":
            rows = set(self.table(name, "--as-published").itertuples(index=False, name=None))
            assert rows >= self.known.published.get(name, set()), name
            self.known.published[name] = rows


STEPS = {"load": 4, "bad_load": 4, "update": 4, "withdraw": 2, "restate": 2, "withdraw_a_close": 1}
STEPS |= {"rename": 1, "backup": 1, "restore": 1}
LONG = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 30))


@pytest.mark.parametrize("seed", [0, *LONG])
def test_any_sequence(seed, steady, new_desk):
    closes, chance = calm_closes(), random.Random(seed)
    clean = steady.copied_to(new_desk("clean"))
    machine, steps = (
        Machine(steady, closes, chance),
        [s for s, n in STEPS.items() for _ in range(n)],
    )
    for step in chance.sample(steps, len(steps)):
        getattr(machine, step)()
        machine.check()
    while machine.known.slips:
        machine.withdraw()
    machine.update()
    steady("restate", "--from", day(closes, FIRST - 1), "--reason", "the end")
    machine.check()
    clean.ingest(closes.iloc[: machine.known.days])
    clean("update")
    assert_alike(machine, clean)
