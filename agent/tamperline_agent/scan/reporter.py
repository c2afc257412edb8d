"""The one place through which every sighting goes into the baseline, and every violation on its way."""

from typing import cast

from tamperline.violations.details import Who
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.delivery import Delivery
from tamperline_agent.scan.lines.texts import KeptTexts
from tamperline_agent.scan.names import path_of, real_path
from tamperline_agent.scan.overlaps import Overlaps
from tamperline_agent.scan.plan import Plan
from tamperline_agent.scan.walk import Sighting
from tamperline_client.models import ReportedViolation


class Reporter:
    def __init__(self, baseline: Baseline, plan: Plan, delivery: Delivery) -> None:
        self._delivery = delivery
        self._overlaps = Overlaps(baseline.told, delivery.told, plan.watches)
        self.texts = KeptTexts(baseline, real_path(path_of(plan.memory.root)), plan.lines, delivery.also_save)

    def take(
        self, sighting: Sighting, comparison: Comparison, who: Who | None = None, content: bytes | None = None
    ) -> ReportedViolation | None:
        """Returns what it reports. `content` is that of a file which may be gone again."""
        violation, now = comparison.violation, comparison.now
        if violation and (self._overlaps.is_repeat(sighting, comparison) or self._delivery.has_reported(violation)):
            violation = None
        if violation:
            details = {"who": who, "lines": self.texts.lines(sighting, comparison, content)}
            violation = cast("ReportedViolation", violation | {name: each for name, each in details.items() if each})
        if comparison.record != sighting.stored:
            has_own_time = now and (comparison.before or not now.is_folder)  # a new folder's moves as it is filled
            update = sighting.view, sighting.path, comparison.record
            self._delivery.add(update, violation, sighting.changed_at, sighting.own_ctime if has_own_time else 0)
        return violation
