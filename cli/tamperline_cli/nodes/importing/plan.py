"""Holding the rows of a node list against the Domains and nodes that exist, before anything is changed."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from tamperline.text import quoted, storable
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes.importing.csv_rows import BadLine, Row
from tamperline_client import ApiError, Client, models
from tamperline_terminal.errors import CommandError

Name = tuple[str, str]  # a Domain's id, and a name in lower case
_FEW = 20  # so many things may cost a request each


@dataclass(frozen=True)
class Step:
    row: Row
    domain_id: str
    node: models.Node | None  # the one that the row stands for, if it exists

    def expected(self) -> tuple[str, str, str, str, str, str]:
        """The node's id, Domain, project, resource and name afterwards, and what becomes of it.

        An id that the service has yet to make is empty.
        """
        row, node = self.row, self.node
        if not node:
            ids = (row.id or "", self.domain_id, row.project_id or self.domain_id, row.resource_id or row.id or "")
            return (*ids, row.name or "", "created")
        before = (node["project_id"], node["resource_id"], node.get("name", ""))
        if node["state"] == "retired":
            return (node["id"], self.domain_id, *before, "retired")
        after = (row.project_id or before[0], row.resource_id or before[1], (row.id and row.name) or before[2])
        return (node["id"], self.domain_id, *after, "unchanged" if after == before else "updated")


@dataclass(frozen=True)
class Plan:
    steps: Sequence[Step]
    domain_ids: Mapping[str, str]  # by how the rows name them
    existing: Mapping[str, models.Node]

    def shared_names(self) -> list[Step]:
        """The rows with an id that give their node a name which another node will have too."""
        names = {id_: _name_of(node) for id_, node in self.existing.items() if node["state"] != "retired"}
        naming = {
            step.row.id: step
            for step in self.steps
            if step.row.id and step.row.name and (not step.node or step.node["state"] != "retired")
        }
        after = names | {id_: _name(step.domain_id, step.row.name) for id_, step in naming.items()}
        counts = Counter(after.values())
        return [step for id_, step in naming.items() if counts[after[id_]] > 1 and after[id_] != names.get(id_)]


def make_plan(api: Client, rows: Sequence[Row], bad: list[BadLine]) -> Plan:
    """The rows that cannot be imported are noted in `bad`; of those with one wrong Domain, only the first."""
    domain_ids: dict[str, str] = {}
    first_lines = {row.domain: row.line for row in reversed(rows)}
    for domain, line in sorted(first_lines.items(), key=lambda each: each[1]):
        try:
            domain_ids[domain] = _managed_domain_id(api, domain)
        except CommandError as error:
            advice = "; if that is a DNS domain, pass --domain or --domain-column" if "." in domain else ""
            bad.append(BadLine(line, f"{error}{advice}"))
            if len(bad) > _FEW:
                break  # the column holds something else, and each value costs requests
    # An id may be taken in any Domain. A name counts only in its own.
    scopes = [None] if any(row.id for row in rows) else list(set(domain_ids.values()))
    existing = {node["id"]: node for scope in scopes for node in api.nodes(domain_id=scope)}
    by_name: dict[Name, list[models.Node]] = defaultdict(list)
    for node in existing.values():
        by_name[_name_of(node)].append(node)
    steps = []
    for row in (row for row in rows if row.domain in domain_ids):
        try:
            steps.append(_step(row, domain_ids[row.domain], existing, by_name))
        except BadLine as error:
            bad.append(error)
    bad += _duplicates(steps)
    return Plan(steps, domain_ids, existing)


def namesakes_elsewhere(api: Client, plan: Plan) -> list[str]:
    """The new rows whose name a node of another Domain has. Often that is the same host, in the wrong Domain."""
    new = [(step, step.row.name.lower()) for step in plan.steps if not step.node and step.row.name]
    meant = {step.node["id"] for step in plan.steps if step.node}
    nodes = api.nodes() if len(new) > _FEW else (node for _, name in new for node in api.nodes(name=storable(name)))
    slugs: dict[str, dict[str, str]] = defaultdict(dict)
    for node in nodes:
        if node["state"] != "retired" and node["id"] not in meant:
            slugs[node.get("name", "").lower()][node["domain_id"]] = node["domain_slug"]
    return [
        f"line {step.row.line}: {step.row.name} is in {', '.join(others)}"
        for step, name in new
        if (others := [slug for id_, slug in slugs[name].items() if id_ != step.domain_id])
    ]


def _managed_domain_id(api: Client, text: str) -> str:
    """A viewer can list a Domain's nodes too. Only those who may import into it can list its tokens."""
    domain_id = domain_lookup.domain_id(api, text)
    try:
        next(api.enrolment_tokens(domain_id=domain_id), None)
    except ApiError as error:
        if error.status in (403, 404):
            raise CommandError(error.detail) from None
        raise
    return domain_id


def _step(
    row: Row, domain_id: str, existing: Mapping[str, models.Node], by_name: Mapping[Name, list[models.Node]]
) -> Step:
    if row.id:
        if row.id in existing and existing[row.id]["domain_id"] != domain_id:
            raise BadLine(row.line, f"node {row.id} is in another Domain, and a node never changes Domain")
        return Step(row, domain_id, existing.get(row.id))
    named = by_name.get(_name(domain_id, row.name), [])
    active = [node for node in named if node["state"] != "retired"]
    if len(active) > 1:
        raise BadLine(
            row.line,
            f"{len(active)} nodes have the name {quoted(row.name or '')}; give the row an id, or retire all but one",
            [f"{node['id']}  {node['domain_slug']}  {node['state']}" for node in active[:20]],
        )
    return Step(row, domain_id, next(iter(active or named), None))


def _duplicates(steps: Sequence[Step]) -> Iterator[BadLine]:
    """Rows may share a name only if each has an id of its own."""
    lines: dict[str, int] = {}
    first_with: dict[Name, Row] = {}
    for step in steps:
        row = step.row
        first = first_with.setdefault(_name(step.domain_id, row.name), row) if row.name else row
        node_id = step.node["id"] if step.node else row.id
        if first is not row and not (first.id and row.id):
            yield BadLine(row.line, f"the name {quoted(row.name or '')} is also on line {first.line}")
        elif node_id and lines.setdefault(node_id, row.line) != row.line:
            yield BadLine(row.line, f"node {node_id} is also on line {lines[node_id]}")


def _name(domain_id: str, name: str | None) -> Name:
    return domain_id, storable(name or "").lower()


def _name_of(node: models.Node) -> Name:
    return _name(node["domain_id"], node.get("name"))
