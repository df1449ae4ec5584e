"""What a restatement makes of the alerts, and what each channel has to hear of that."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from spillwatch.alerts.routing import Route
from spillwatch.records import Alert, Silence, identifier, is_silenced


@dataclass(frozen=True)
class Restated:
    """The alerts of some days, before and after. Each list is in the order of time."""

    rows: list[Alert]  # as they are now; one that still holds keeps its id
    new: list[Alert]
    dropped: list[Alert]
    earlier: Sequence[Alert]  # those that stood before the first day

    @classmethod
    def of(cls, earlier: Sequence[Alert], before: Sequence[Alert], after: Sequence[Alert]) -> Self:
        """An alert still holds if it has the same date, rule, market, state and severity."""
        ids = {_key(alert): alert.id for alert in before}
        rows = [replace(alert, id=ids.get(_key(alert), alert.id)) for alert in after]
        kept = set(map(_key, after))
        new = [alert for alert in rows if _key(alert) not in ids]
        return cls(rows, new, [alert for alert in before if _key(alert) not in kept], earlier)

    def retractions(self, reason: str) -> Iterator[tuple[Alert, Alert]]:
        """Each firing alert that no longer holds, and its retraction."""
        for alert in (alert for alert in self.dropped if alert.state == "firing"):
            text = f"RETRACTED ({reason}). This alert no longer holds: {alert.message}"
            key = identifier("retracted", alert.id)
            yield alert, replace(alert, id=key, state="retracted", message=text, mark="ok")

    def news(
        self,
        route: Route,
        reason: str,
        got: Mapping[str, bool],
        told: Collection[tuple[str, str]],
        silences: Sequence[Silence],
    ) -> list[Alert]:
        """For one channel, such that it ends with the right idea of what stands.

        ``got`` has the ids that it was sent, and whether that is certain. ``told`` has the rule
        and market of each page that it takes to be open.
        """

        def goes(alert: Alert) -> bool:
            return route.wants(alert) and not is_silenced(alert, silences)

        def was_sent(alert: Alert) -> bool:
            return alert.id in got and (got[alert.id] or goes(alert))

        retracted = [end for alert, end in self.retractions(reason) if was_sent(alert)]
        ended = {(alert.rule, alert.market) for alert in retracted}
        stories: dict[tuple[str, str], list[Alert]] = {}
        for alert in *self.earlier, *self.rows:
            stories.setdefault((alert.rule, alert.market), []).append(alert)
        new, found = {alert.id for alert in self.new}, []
        for subject, story in stories.items():
            fired = [one for one in story if one.state == "firing" and one.id in new and goes(one)]
            is_open, last = bool(fired) or (subject in told and subject not in ended), story[-1]
            found += fired
            if last.state == "resolved":
                found += [last] * (is_open and route.resolved)
            elif last not in fired and was_sent(last) and (fired or not is_open):
                found.append(last)
        return retracted + sorted(found, key=lambda alert: (alert.date, alert.state))


def _key(alert: Alert) -> tuple[object, ...]:
    return alert.date, alert.rule, alert.market, alert.state, alert.severity
