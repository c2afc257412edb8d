"""Scanning trees without a service, to see what one would be sent.

first, upgrade = scanned("1-old", "2-patched")
judge(upgrade.inventory, lookups, upgrade.files, read_manifest)
"""

import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from tamperline.packages.formats import document, files, inventory
from tamperline.watching.config import STARTING_POINT
from tamperline_agent.batches import DEFAULT_MAX_BYTES
from tamperline_agent.scan import baseline as baselines
from tamperline_agent.scan import plan, run
from tamperline_agent.scan.delivery import Delivery
from tamperline_agent.scan.display import Display
from tamperline_agent.scan.packages.sending import InventorySender


@dataclass
class Sent:
    """What one scan has sent. It takes the place of the agent's ReportSender."""

    inventory: "inventory.Inventory | None" = None
    lists: dict[str, bytes] = field(default_factory=dict)  # all that the inventory names, by digest
    violations: list = field(default_factory=list)
    result: run.ScanResult = field(default_factory=run.ScanResult)
    service_and_node, obstacle = ("service", "node"), None

    def files(self, *digests):
        return [file for digest in digests for file in files.decode(self.lists[digest])]

    def send(self, violations, _key):
        self.violations += violations
        return {}

    def send_inventory(self, body, lists):
        self.inventory = inventory.from_json(json.loads(body))
        self.lists = {document.digest(each): each for each in lists(list(self.inventory.lists()))}


def scan(root, baseline, **options):
    """With the starting configuration, unless there are `options` of `plan.Options`."""
    options = plan.Options(**options or {"config": str(STARTING_POINT)}, root=str(Path(root).absolute()))
    sent, display = Sent(), Display(names_changes=False)
    with baselines.opened(Path(baseline)) as opened:
        delivery = Delivery(opened, sent, display, DEFAULT_MAX_BYTES, ())
        inventories, planned = InventorySender(opened, sent, delivery), plan.make(opened.memory, options)
        run.scan(opened, planned, options, delivery, inventories, display, sent.result, [Path(baseline)], lambda: None)
    display.close()
    return sent


def scanned(*roots):
    """One host at several moments."""
    with tempfile.TemporaryDirectory() as scratch:
        return [scan(root, Path(scratch, "baseline")) for root in roots]
