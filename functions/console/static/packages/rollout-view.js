// A Domain's rollout: which versions reached how many nodes, and whether signed packages explain them.

import { get } from "../api/api.js";
import { periodFilters, RECENT } from "../search/period.js";
import { noSourceNote } from "../sources/source.js";
import { h, table } from "../ui/dom.js";
import { chip, filter } from "../ui/filters.js";
import { count, number, timestamp } from "../ui/format.js";
import { nodeLink } from "../ui/names.js";
import { link } from "../ui/router.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { domainPage } from "./domain-page.js";
import { domainPath, packageCell, resultBadge, resultTitle } from "./package.js";
import { upgradeList } from "./upgrades.js";

const COLUMNS = [["Package"], ["Result"], ["Nodes", "figure"], ["Such as", "optional"]];
const NEEDS_NOBODY = ["verified", "pending"];
const MOST_NAMED = 3;

export function rolloutView(parameters, signal) {
  const last = parameters.last || "7d";
  const periods = [...RECENT].map(([name, { title }]) => [name, title]);
  return domainPage("Rollout", filter("Time", "last", periods, last), signal, (domainId) =>
    load(h("div", { class: "view" }), "the rollout", signal, async () =>
      content(domainId, await get(domainPath(domainId, "rollout"), periodFilters({ last }), signal)),
    ),
  );
}

function content(domainId, rollout) {
  const { since, until, versions, version_count: total } = rollout;
  if (!versions.length) {
    const sources = h("a", { href: link("sources", { domain_id: domainId }) }, "sources");
    const advice = ["Upgrades are shown here as nodes report them, checked against the Domain's ", sources, "."];
    return h("div", { class: "panel" }, empty("No package changed in this time", advice));
  }
  const nodesLink = (nodes, filters, what) => {
    const href = link("upgrades", { domain_id: domainId, ...filters, from: since, to: until });
    return nodes ? h("a", { href, "aria-label": `${count(nodes, "node")}: ${what}` }, number(nodes)) : "0";
  };
  const tile = (title, nodes, state) =>
    h(
      "div",
      { class: state === "findings" && nodes > 0 && "alarming" },
      h("dt", {}, title),
      h("dd", {}, nodesLink(nodes, { state }, title)),
    );
  const rows = versions.map((version) => row(domainId, version, nodesLink));
  return [
    rollout.incomplete &&
      h("p", { class: "callout warning" }, "Too many upgrades to read at once. This begins at ", timestamp(since)),
    versions.some(({ result }) => result === "no_source") && noSourceNote(domainId),
    h(
      "dl",
      { class: "panel totals across" },
      tile("Nodes", rollout.node_count),
      tile("Verified", rollout.verified_node_count, "verified"),
      tile("Waiting", rollout.pending_node_count, "pending"),
      tile("With findings", rollout.findings_node_count, "findings"),
    ),
    h(
      "section",
      { class: "panel", "aria-label": "Versions" },
      h("div", { class: "scroll versions" }, table("Versions", COLUMNS, h("tbody", {}, rows))),
      h("div", { class: "foot" }, rows.length < total && `${number(rows.length)} of `, count(total, "version")),
    ),
  ];
}

function row(domainId, version, nodesLink) {
  const { change, result, nodes, node_count: spread } = version;
  const named = nodes.slice(0, MOST_NAMED).map((node) => nodeLink({ ...node, domain_id: domainId }));
  return h(
    "tr",
    { class: ["differs", "downgraded"].includes(result) && "urgent" },
    packageCell(version),
    h("td", {}, resultBadge(result), !NEEDS_NOBODY.includes(result) && findingsLink(domainId, version)),
    h("td", { class: "figure" }, nodesLink(spread, { package: version.package, change, result }, version.name)),
    h("td", { class: "optional" }, h("div", { class: "some-nodes" }, named, spread > named.length && "…")),
  );
}

/** Not by the package's name: a difference is a finding at its own path, and a dependency is part of another's. */
function findingsLink(domainId, { result, nodes, node_count: spread }) {
  const filters = { domain_id: domainId, node_id: spread === 1 && nodes[0]?.id, q: result !== "differs" && "package:*" };
  return h("div", { class: "small" }, h("a", { href: link("incidents", filters) }, "Findings"));
}

/** The upgrades behind one figure of the rollout. */
export function upgradesView({ package: name, change, result, state, from, to }, signal) {
  const chips = [
    name && chip("package", "package", untrusted(name)),
    change && chip("change", "change", untrusted(change)),
    result && chip("result", "result", untrusted(resultTitle(result))),
    state && chip("state", "state", untrusted(resultTitle(state))),
    from && chip("start", "from", timestamp(from)),
    to && chip("end", "to", timestamp(to)),
  ];
  const query = { package: name, change, result, state, from, to, limit: 50 };
  return domainPage("Upgrades", chips, signal, (id) => upgradeList(id, query, empty("No upgrade matches"), signal));
}
