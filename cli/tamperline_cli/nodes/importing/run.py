"""Bringing the rows of a node list to the service, a chunk at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from tamperline_cli.nodes.importing.csv_rows import Row
from tamperline_cli.nodes.importing.key_issuer import KeyIssuer
from tamperline_cli.nodes.importing.plan import Plan
from tamperline_client import ApiError, Client, TamperlineError, models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.explain import explain
from tamperline_terminal.output import progress, warn

CHUNK = 500  # the most that the service takes; with the longest names, that is still less than its 1 MiB


@dataclass
class Outcome:
    results: Counter[str] = field(default_factory=Counter)  # created, updated, unchanged and retired
    retired: list[str] = field(default_factory=list)  # the line and the name of each
    secrets_taken: int = 0  # the service does not say whether a node had its secret already
    secrets_refused: int = 0


def carry_out(api: Client, plan: Plan, keys: KeyIssuer | None) -> Outcome:
    outcome = Outcome()
    if keys:
        keys.recover({step.node["id"] for step in plan.steps if step.node}, plan.existing)
    with progress("Importing", len(plan.steps)) as show_done:
        for domain_id, rows in _chunks(plan):
            try:
                nodes = api.import_nodes(domain_id, [_request(row) for row in rows])
                for row, node in zip(rows, nodes, strict=True):
                    _count(outcome, row, node)
                if keys:  # by a call of its own, so that repeating it after a crash repeats nothing else
                    keyed = (node for row, node in zip(rows, nodes, strict=True) if not row.secret)
                    keys.provide(domain_id, [node for node in keyed if node["result"] != "retired"])
            except (TamperlineError, CommandError, OSError) as error:
                raise _stopped(error, rows, outcome.results.total()) from None
            show_done(outcome.results.total())
    return outcome


def _chunks(plan: Plan) -> Iterator[tuple[str, list[Row]]]:
    by_domain: dict[str, list[Row]] = defaultdict(list)
    for step in plan.steps:
        by_domain[step.domain_id].append(step.row)
    for domain_id, rows in by_domain.items():
        for start in range(0, len(rows), CHUNK):
            yield domain_id, rows[start : start + CHUNK]


def _request(row: Row) -> models.ImportedNode:
    return models.ImportedNode(
        id=row.id, name=row.name, project_id=row.project_id, resource_id=row.resource_id, secret=row.secret
    )


def _count(outcome: Outcome, row: Row, node: models.NodeImportItem) -> None:
    outcome.results[node["result"]] += 1
    if node["result"] == "retired":
        outcome.retired.append(f"line {row.line}: {node.get('name', node['id'])}")
    elif node.get("secret_refused"):
        outcome.secrets_refused += 1
        warn(f"line {row.line}: the secret of node {node['id']} was revoked or replaced, and stays so")
    elif row.secret:
        outcome.secrets_taken += 1


def _stopped(error: Exception, rows: Sequence[Row], done: int) -> CommandError:
    problem = explain(error) or CommandError(str(error))
    index = error.details.get("index") if isinstance(error, ApiError) else None
    rows = (rows[index : index + 1] or rows) if isinstance(index, int) else rows
    first, last = rows[0], rows[-1]
    where = f"line {first.line}" if first is last else f"lines {first.line} to {last.line}"
    return CommandError(f"{where}: {problem}; {done} nodes were imported, and running again is safe", Exit.FAILED)
