"""Whatever a desk does and undoes, it ends where a desk without slips ends."""

import random
from dataclasses import dataclass, field, replace

import pandas as pd
import pytest

from tests.desks import BOOKS, assert_alike, calm_closes, day, one_close
from tests.servers import eventually

WHY = "--reason", "a slip"
FIRST = 125  # closes before the walk
LAST = "2026-01-02"
BROKEN, KEPT = 1.0, 1e9  # limits that any figure of the book is over, and none
BOOK, GROUP = "watched", "watched / class Equity"
SOURCE = {"vendor": {"folder": "in", "settle": 0, "force": True}}


def closes_after(closes):
    """With one more day, which is left for `serve`."""
    return pd.concat(
        [closes, closes.iloc[[-1]].set_axis([pd.Timestamp(LAST)]) * 1.002]
    ).rename_axis("date")


@dataclass
class Known:
    """What the workspace should hold. A restore takes this back too."""

    days: int = FIRST
    slips: list = field(default_factory=list)  # the arguments that withdraw each
    names: dict = field(default_factory=dict)
    published: dict = field(default_factory=dict)
    split: bool = False
    corrected: dict = field(default_factory=dict)  # by row and market: what the vendor still says


class Machine:
    def __init__(self, desk, closes, chance):
        self.desk, self.closes, self.chance = desk, closes, chance
        self.known, self.saved = Known(), None
        self.limit, self.label = BROKEN, "Equity"
        self.judged = {}  # by date: the limit and the label that it was first published with
        (desk.folder / "in").mkdir()
        self.configure()

    def configure(self):
        positions = {"M05": {"value": 1e6, "class": self.label}, "M04": {"value": 1e5}}
        limits = {
            "var_limit": self.limit,
            "limits": {"class": {"Equity": {"es_limit": self.limit}}},
        }
        shares = {"positions": {"2025-06-02": {"M02": {"quantity": 1000}}}}
        self.books = BOOKS | {BOOK: {"positions": positions} | limits, "shares": shares}
        self.desk.configure(books=self.books, sources=SOURCE)

    def change_limit(self):
        self.limit = KEPT if self.limit == BROKEN else BROKEN
        self.configure()

    def change_label(self):
        self.label = "Equities" if self.label == "Equity" else "Equity"
        self.configure()

    @property
    def given(self):
        """The closes as the vendor has them by now."""
        return self.closes.assign(M02=self.closes["M02"] / (1 + self.known.split))

    def split(self):
        """It is declared, and the vendor then adjusts the whole history."""
        self.settle()
        self.desk(
            "split", "--market", "M02", "--date", day(self.closes, FIRST - 1), "--ratio", "2:1"
        )
        self.known.split = True
        self.desk.ingest(self.given.iloc[: self.known.days], "--force")

    def deliver(self):
        """The source's whole file, which keeps the bad closes that were corrected by hand."""
        frame = self.given.iloc[: self.known.days].copy()
        for (row, market), factor in self.known.corrected.items():
            frame.loc[frame.index[row], market] *= factor
        frame.to_csv(path := self.desk.folder / "in/all.csv")
        self.desk("ingest")
        path.unlink()

    def source(self):
        """The next day, with a bad close, which is corrected by hand."""
        self.settle()
        self.known.days = days = min(self.known.days + 1, len(self.closes))
        cell = days - 1, self.chance.choice([*self.closes])
        self.known.corrected[cell] = self.chance.uniform(1.08, 1.15)
        self.deliver()
        self.chance.choice([self.update, lambda: None])()
        self.desk.ingest(self.given.iloc[[cell[0]]][[cell[1]]], "--force")

    def settle(self):
        while self.known.slips:
            self.withdraw()

    def passing_market(self):
        """It joins, is published, and is withdrawn whole."""
        self.load()
        frame = self.closes.iloc[: self.known.days, ::2].mean(axis=1).to_frame("Passing")
        self.desk.ingest(frame * self.chance.uniform(1, 2), "--force")
        number = len(self.desk.table("loads"))
        self.update()
        self.desk("withdraw", "--load", number, *WHY)

    def load(self):
        """The next day, alone or with some that are stored."""
        self.known.days = days = min(self.known.days + 1, len(self.closes))
        self.desk.ingest(self.given.iloc[days - self.chance.choice([1, 1, 4]) : days], "--force")

    def bad_load(self):
        closes, chance = self.given.iloc[: self.known.days], self.chance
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
        self.desk.ingest(self.given.iloc[[row]][[market]], "--force")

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
            known, **{k: one.copy() for k, one in vars(known).items() if hasattr(one, "copy")}
        )

    def table(self, name, *flags):
        rows = self.desk.table(name, *flags)
        return rows.replace({"market": {new: old for old, new in self.known.names.items()}})

    def check(self):
        """No first-published row has changed or gone, and no breach."""
        for name in "signals", "forecasts", "books", "alerts":
            rows = set(self.table(name, "--as-published").itertuples(index=False, name=None))
            assert rows >= self.known.published.get(name, set()), name
            self.known.published[name] = rows
        alerts, standing = self.table("alerts").query("rule == 'book_limit'"), {}
        for date in sorted(set(self.table("books").query("book == @BOOK")["date"])):
            first = (0, "") if date < day(self.closes, FIRST) else (self.limit, self.label)
            limit, label = self.judged.setdefault(date, first)
            rows = alerts[alerts["date"] == date]
            standing |= zip(rows["market"], rows["state"] == "firing", strict=True)
            assert standing.get(BOOK, False) == (limit == BROKEN), date
            if label == "Equity":
                assert standing.get(GROUP, False) == (limit == BROKEN), date
            else:
                assert GROUP not in set(rows["market"]), date
        self.desk("metrics")


STEPS = {"load": 2, "bad_load": 4, "update": 4, "withdraw": 2, "restate": 2, "withdraw_a_close": 1}
STEPS |= {"rename": 1, "backup": 1, "restore": 1, "change_limit": 3, "change_label": 2}
STEPS |= {"split": 1, "source": 1, "passing_market": 1}
LONG = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 30))


@pytest.mark.parametrize("seed", [0, *LONG])
def test_any_sequence(seed, steady, new_desk, serve):
    closes, chance = calm_closes(), random.Random(seed)
    clean = steady.copied_to(new_desk("clean"))
    machine, steps = (
        Machine(steady, closes, chance),
        [s for s, n in STEPS.items() for _ in range(n)],
    )
    for step in chance.sample(steps, len(steps)):
        getattr(machine, step)()
        machine.check()
    machine.settle()
    machine.deliver()
    service = serve(steady)
    steady.ingest(closes_after(machine.given).iloc[machine.known.days :], "--force")
    eventually(lambda: service.published() == LAST)
    assert service.stop() == 0
    steady("restate", "--from", day(closes, FIRST - 1), "--reason", "the end")
    machine.check()
    clean.configure(books=machine.books)
    clean("restate", "--from", day(closes, FIRST - 1), *WHY)
    clean.ingest(closes_after(closes))
    clean("update")
    assert_alike(machine, clean)
    values = [
        one.table("books").query("book == 'shares'")["gross"].iloc[-1] for one in (machine, clean)
    ]
    assert values[0] == pytest.approx(values[1])
