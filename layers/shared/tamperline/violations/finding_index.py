"""The index that keeps a finding's reports together, so that a query can skip the repeats.

Its order is Domain, artifact, group, node, precedence, time. A *run* is a finding's reports of one precedence.
Each key is spelled as in the index, and as no other index has it. So the planner has no choice, even just after a
flood, when the statistics are wrong.
"""

from collections.abc import Sequence

from tamperline.violations.filters import CHANGE

TABLE = "plexsphere.node_integrity_violation"

# Which of a finding's unresolved reports stands for them all: the newest of the highest precedence.
RESOLVED, OPEN, ACKNOWLEDGED, REOPENED = range(4)
PRECEDENCE = f"""CASE WHEN status = 'resolved' THEN {RESOLVED} WHEN status = 'acknowledged' THEN {ACKNOWLEDGED}
    WHEN revision = 0 THEN {OPEN} ELSE {REOPENED} END"""
# Tells a Domain's groups apart exactly as `GROUP_ID` does, whose functions PostgreSQL does not allow in an index.
GROUP_KEY = rf"""sha256(decode(replace(
    kind || ' ' || {CHANGE} || ' ' || coalesce(encode(observed_checksum, 'hex'), '') || ' '
    || quote_nullable(rtrim(observed_fingerprint, '=')) || ' ' || quote_nullable(observed_attributes) || ' '
    || artifact_id, '\', '\\'), 'escape'))"""

_KEYS = {
    "domain_key": "uuid_send(domain_id)",
    "artifact_key": "hashtext(artifact_id)",  # two artifacts may share one
    "group_key": GROUP_KEY,
    "node_key": "uuid_send(node_id)",
    "precedence": PRECEDENCE,
}
KEY_COLUMNS = ", ".join(f"{expression} AS {name}" for name, expression in _KEYS.items())
RUN = ", ".join(_KEYS)


def within(*keys: str) -> str:
    """A condition: the index's first keys have these values."""
    return " AND ".join(f"{expression} = {key}" for expression, key in zip(_KEYS.values(), keys, strict=False))


def same_finding(row: str) -> str:
    """A condition: the report is of the same finding as `row`, which has `KEY_COLUMNS`."""
    return within(*(f"{row}.{name}" for name in _KEYS if name != "precedence"))


def newest_of_each_run(keys: Sequence[str], where: str) -> str:
    """A subquery, with `KEY_COLUMNS`: of the reports `within` these keys that meet `where`, the newest of each run.

    It descends the index once for each run, and only for as many as are read from it.
    """
    names = list(_KEYS)[len(keys) :]
    reports = f"SELECT *, {KEY_COLUMNS} FROM {TABLE} AS report WHERE {within(*keys)} AND {where}"  # noqa: S608
    is_further = f"({', '.join(_KEYS[name] for name in names)}) < ({', '.join(f'run.{name}' for name in names)})"
    first = f"ORDER BY {' DESC, '.join(names)} DESC, reported_at DESC, id DESC LIMIT 1"
    return f"""(
        WITH RECURSIVE run AS (
            ({reports} {first})
            UNION ALL
            SELECT next.* FROM run, LATERAL ({reports} AND {is_further} {first}) AS next
        ) SELECT * FROM run)"""  # noqa: S608
