"""The words of a message about a divergence, a restore, deleted evidence or a narrowed policy."""

from tamperline.notifications.formats.phrases import MAX_NAME, chain_option, counted, labelled, spelled
from tamperline.notifications.message import MAX_TEXT, Chain, Domain, Message

_MAX_DETAIL = 300  # of a divergence that is told in brief


def title(message: Message, place: str) -> str:
    if message.news == "restored":
        return f"Restore {place}: the audit chain was accepted as it is"
    if message.news == "evidence_deleted":
        count = message.chain.violations_deleted if message.chain else None
        return f"Evidence deleted {place}: {counted(count or 0, 'violation')} of a host"
    if message.news == "policy_narrowed":
        return f"Policy narrowed {place}: hosts will watch less"
    if message.state == "resolved":
        return f"Resolved {place}: the audit chain has no divergence any more"
    return f"Divergence {place}: the audit chain does not verify"


def paragraphs(message: Message, chain: Chain) -> list[str]:
    if message.news == "evidence_deleted":
        return [_deletion(chain, message.domain)]
    if message.news == "policy_narrowed":
        return [_narrowing(chain, message.domain)]
    return [_restore(chain)] if message.news == "restored" else _divergences(message, chain)


def _divergences(message: Message, chain: Chain) -> list[str]:
    def in_brief(label: str, each: Chain) -> str:
        return f"{label} entry {each.divergent_seq}: {spelled(each.detail or '', _MAX_DETAIL)}"

    earlier = [in_brief("Also found at", each) for each in chain.earlier or ()]
    latest = (
        in_brief("It had diverged at", chain) if message.state == "resolved" else _divergence(chain, message.domain)
    )
    return [latest, "\n".join(earlier)]


def _divergence(chain: Chain, domain: Domain | None) -> str:
    which = chain_option(domain)
    return labelled(
        ("Cause", chain.cause and spelled(chain.cause, MAX_NAME)),
        ("Entry", chain.divergent_seq),
        ("Detail", chain.detail and spelled(chain.detail)),
        ("Host", chain.node_name and spelled(chain.node_name, MAX_NAME)),
        ("Host's id", chain.node_id and spelled(chain.node_id, MAX_NAME)),
        ("Observed", _hash(chain.observed_hash)),
        ("Expected", _hash(chain.expected_hash)),
        ("Next", f'Run `tamperline audit verify {which} --evidence`, and follow the guide "Respond to a divergence".'),
    )


def _deletion(chain: Chain, domain: Domain | None) -> str:
    did = "deleted this host with its violations" if chain.node_is_gone else "began to delete this host's violations"
    return labelled(
        ("Host", chain.node_name and spelled(chain.node_name, MAX_NAME)),
        ("Host's id", chain.node_id and spelled(chain.node_id, MAX_NAME)),
        ("Status", f"A platform admin {did}. Only a backup has them now."),
        ("Tampering", "They had been changed in the database before." if chain.violations_altered else None),
        ("Next", f"`tamperline audit list {chain_option(domain)}` shows who did it."),
    )


def _narrowing(chain: Chain, domain: Domain | None) -> str:
    listed = chain.narrowing or []
    return labelled(
        ("Version", chain.policy_version),
        *(("Change", spelled(each, MAX_TEXT)) for each in listed),
        ("Further changes", (chain.narrowing_count or 0) - len(listed) or None),
        ("Next", f"`tamperline policy history {chain_option(domain)}` shows who did it, and the difference."),
    )


def _hash(value: str | None) -> str | None:
    """Zeros stand where nothing is left to hash."""
    return spelled(value, MAX_NAME) if value and value.strip("0") else None


def _restore(chain: Chain) -> str:
    agreed, before = chain.agreed_length, chain.superseded_length
    sentences = [
        f"The chain still matched its checkpoints up to entry {agreed:,}." if agreed else "",
        "No checkpoint was found that the chain still matched." if agreed == 0 else "",
        f"Before the restore, it had reached entry {before:,}." if before else "",
        f"What it held after entry {agreed:,} may be lost." if agreed and before and before > agreed else "",
    ]
    return " ".join(filter(None, sentences))
