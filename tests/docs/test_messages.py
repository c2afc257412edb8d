"""The messages that the manual shows are those that are sent."""

import re

from tamperline.notifications.formats import wording
from tamperline.notifications.message import Chain, Node
from tests.docs.pages import FENCE, ROOT
from tests.layer.notifications.test_formats import DOMAIN, group, message

GUIDE = ROOT / "docs/guides/get-alerts.md"
REFERENCE = ROOT / "docs/reference/notifications.md"
MARKS = ("outlier", "gains_privilege", "differs_from_approved", "went_back", "sensitive_path", "few_hosts")


def labels(text):
    return re.findall(r"(?m)^(\w+): ", text)


def test_the_example_has_the_labels_of_a_real_message():
    (real,) = wording.paragraphs(message(group(outlier=True, usual_node_count=299)))

    (shown,) = (each["body"] for each in FENCE.finditer(GUIDE.read_text()) if each["body"].startswith("Outlier in"))

    assert labels(shown) == labels(real)


def test_the_reference_explains_the_titles_that_are_sent():
    of_groups = ("new", "spread", "recurred", "remaining", "acknowledged", "resolved", "reopened")
    sent = [
        *(message(group(), news=news) for news in of_groups),
        *(message(group(**{mark: True})) for mark in MARKS),
        message(group(urgent_reasons=[{"code": "scans_in_doubt", "text": "Why."}])),
        message(group(), group()),
        message(group(node_count=0, nodes=[]), news="resolved"),
        *(message(topic="node", news=news) for news in ("silent", "overdue", "remaining", "succeeded", "reappeared")),
        message(topic="node", news="remaining", were_overdue=True),
        message(topic="node", news="returned", state="resolved", were_overdue=True),
        message(topic="node", news="returned", state="resolved"),
        message(topic="node", news="returned", state="resolved", nodes=[Node(id="1", gone="retired")]),
        *(message(topic="chain", news=news, chain=Chain(id=DOMAIN.id)) for news in ("divergence", "policy_narrowed")),
    ]
    first_cells = re.findall(r"(?m)^\| (`[A-Z][a-z].*?) \|", REFERENCE.read_text())

    explained = set(re.findall("`(.*?)`", " ".join(first_cells)))

    assert explained == {wording.title(each).partition(" in prod")[0] for each in sent}
