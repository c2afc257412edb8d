"""Making a lost, damaged or edited baseline anew, from the state that the service holds."""

from dataclasses import replace

from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.line import Line
from tamperline_agent.scan.packages.sending import InventorySender
from tamperline_agent.scan.policy import KeptPolicy
from tamperline_agent.scan.snapshot import Snapshot


def may_be_needed(line: Line, inventories: InventorySender) -> bool:
    """A baseline that was begun in an outage may stand for a lost one, whose files have been checked before."""
    is_new = not line.place.number and not line.place.compared_with  # or damaged, or edited
    return is_new or inventories.store.awaits_only_a_check(line.first_inventory())


def rebuild(baseline: Baseline, found: Snapshot, line: Line, policy: KeptPolicy, inventories: InventorySender) -> None:
    """What only this baseline was told to watch is kept."""
    ours, theirs = baseline.memory, found.memory
    named = {each.key: each for each in (*ours.named, *theirs.named)}
    memory = replace(theirs, named=list(named.values()), config=theirs.config or ours.config)

    def fill() -> None:
        baseline.adopt(found.entries, (), {})
        baseline.remember(memory)
        inventories.store.start_from(found.packages, inventories.node, is_first=found.is_first)
        policy.save()
        line.move(line.place._replace(compared_with=found.inventory_id))

    baseline.start_afresh(found.inventory_id, fill)
