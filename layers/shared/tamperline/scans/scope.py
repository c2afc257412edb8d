"""Whether a host watches less than it did, or less than its policy. Pure."""

from typing import NamedTuple

from tamperline.times import format_duration
from tamperline.watching import config
from tamperline.watching.record import LIVE_SCAN_SECONDS, OwnPath, Policy, Setup
from tamperline.watching.watch_list import WatchList, joined, narrowing

_MAX_PAIRS = 1_000_000  # of watches to hold against each other; a host chooses their number
_MAX_GLOBS_TRIED = 500_000  # to see whether a folder above has taken over a watch. Beyond that, it counts as lost.


class Policies(NamedTuple):
    """What the service knows for sure."""

    due: Policy | None = None
    sealed_version: int = 0  # that of the request's last record, if the service has given it to this node

    def explain(self, before: Setup, after: Setup) -> bool:
        """Whether the step from one setup's policy to the other's is the service's own."""
        if before.policy_version < after.policy_version <= self.sealed_version:
            return True
        # A new release may bring another starting policy.
        return after.policy_version == before.policy_version == 0 and after.policy.digest == config.starting().digest


def lost(before: Setup, after: Setup, policies: Policies) -> list[str]:
    policy = after.policy if policies.explain(before, after) else before.policy
    losses = _narrowing(joined(policy, before.local), joined(after.policy, after.local))
    if after.root != before.root:
        losses.append(f"now scanning under {after.root}, not {before.root}")
    # A policy may come to watch the usual state folder. What was put anywhere else may have been waiting for that.
    losses += _passed_over(after, {each["path"] for each in before.own if each["is_watched"] or _is_usual(each)})
    return losses + _slower(before, after)


def hidden_from_the_start(setup: Setup) -> list[str]:
    """For a new baseline's first scan. Without a policy, the host's own choice of paths is all that counts."""
    return _passed_over(setup, {each["path"] for each in setup.own if _is_usual(each)}) if setup.policy.watches else []


def short_of(due: Policy | None, setup: Setup) -> list[str]:
    """A host may keep its lines to itself. That is told once, as a loss."""
    whole = joined(setup.policy, setup.local)
    return _narrowing(due.watch_list._replace(lines=()), whole) if due and due.version else []


def _slower(before: Setup, after: Setup) -> list[str]:
    was, now = before.interval_seconds, after.interval_seconds
    often = f"every {format_duration(now)}" if now else "at no set interval"
    if before.is_live and not after.is_live:
        why = f" ({after.fallback})" if after.fallback else ""
        return [f"now scanning {often}, not reporting changes as they happen{why}"]
    if was and (not now or now > max(was, LIVE_SCAN_SECONDS if after.is_live else 0)):
        return [f"now scanning {often}, not every {format_duration(was)}"]
    return []


def _is_usual(own: OwnPath) -> bool:
    return "/tamperline/" in own["path"] + "/"


def _passed_over(setup: Setup, excused: set[str]) -> list[str]:
    hiding = (each["path"] for each in setup.own if each["is_watched"] and each["path"] not in excused)
    return [f"now passing over {path} as the scan's own" for path in hiding]


def _narrowing(before: WatchList, after: WatchList) -> list[str]:
    kept = set(after.watches)
    changed = before._replace(watches=tuple(each for each in before.watches if each not in kept))
    if len(changed.watches) * len(kept) > _MAX_PAIRS:
        return [f"{len(changed.watches)} watched paths changed, which are too many to compare"]
    globs = sum(len(each.exclude) for each in kept)
    return narrowing(changed, after, nested=len(changed.watches) * globs <= _MAX_GLOBS_TRIED)
