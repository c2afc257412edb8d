// The fleet, by name, below a line that says how well it is covered.

import { domainName, mayConfigure, mayView, nodeDomains, viewableDomains } from "../api/access.js";
import { NODES } from "../api/api.js";
import { idSuffix } from "../search/hosts.js";
import { fill, h, heading, table } from "../ui/dom.js";
import { chip, filter, filterGroup, refreshButton, searchForm } from "../ui/filters.js";
import { ago, count, handle } from "../ui/format.js";
import { VisibleListing } from "../ui/lost-access.js";
import { nodeLink } from "../ui/names.js";
import { nodesClosed } from "../ui/no-access.js";
import { link } from "../ui/router.js";
import { moveAmongRows } from "../ui/row-keys.js";
import { empty, load, moreButton } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { COVERAGE, coverageLine, signedShare } from "./coverage.js";
import { findingsLink } from "./findings.js";
import { oldPolicyBadge, stateBadge, STATES } from "./node-state.js";

const COLUMNS = [
  ["Node"],
  ["Domain", "optional"],
  ["State"],
  ["Open", "figure"],
  ["Urgent", "figure"],
  ["Last seen", "optional"],
  ["Last scan", "optional"],
  ["Agent", "extra"],
  ["Key", "extra"],
  ["Handle", "extra"],
];

export function nodesView({ domain_id, state, coverage, q }, signal) {
  const closed = nodesClosed(domain_id);
  if (closed) return h("div", { class: "view" }, heading("Nodes"), closed);

  const text = q?.trim();
  const domains = filter("Domain", "domain_id", [["", "All"], ...nodeDomains()], domain_id);
  const list = load(h("section", { class: "panel", "aria-label": "Nodes" }), "nodes", signal, async () => {
    const listing = await firstPage({ domain_id, state, coverage }, text, signal);
    if (!listing.items.length) return nothingFound({ domain_id, state, coverage, text });
    const body = h("tbody", {});
    const show = (nodes) => {
      body.append(...nodes.slice(body.rows.length).map(row));
      offerDomains(domains.querySelector("select"), nodes);
    };
    show(listing.items);
    const describe = () => count(listing.items.length, "node") + (listing.done ? "" : " so far, by name");
    return [
      h("div", { class: "scroll nodes" }, table("Nodes", COLUMNS, body)),
      moreButton(listing, describe, () => listing.more().then(show)),
    ];
  });
  const root = h("div", { class: "view", onkeydown: (event) => moveAmongRows(root, event) });
  return fill(
    root,
    heading(
      "Nodes",
      filterGroup(
        coverage && chip("coverage", "coverage", h("strong", {}, COVERAGE[coverage]?.title ?? untrusted(coverage))),
        filter("State", "state", [["", "Any"], ...Object.entries(STATES)], state),
        domains,
        refreshButton(),
      ),
    ),
    h("div", { class: "search-bar" }, searchForm("Part of a name, or a handle", text), findLink(domain_id, text)),
    coverageLine(domain_id, signal),
    list,
  );
}

const findLink = (domain_id, q) =>
  (domain_id ? mayView(domain_id) : viewableDomains().length > 0) &&
  h("a", { href: link("find", { domain_id, q }) }, "Find by digest, path or package");

/** Text that is in no name may still be a node's handle or id. */
async function firstPage(filters, text, signal) {
  const read = async (query) => {
    const listing = new VisibleListing(NODES, { ...filters, ...query, order: "name", limit: 100 }, signal);
    await listing.more();
    return listing;
  };
  const byName = await read({ search: text });
  return !byName.items.length && text && idSuffix(text) ? read({ id_suffix: idSuffix(text) }) : byName;
}

/** A platform admin sees the nodes of Domains in which they hold no role, and which only the nodes name. */
function offerDomains(select, nodes) {
  const options = new Map([...select.options].map((option) => [option.value, option]));
  for (const [id, slug] of new Map(nodes.map((node) => [node.domain_id, node.domain_slug]))) {
    if (options.has(id)) options.get(id).textContent = slug;
    else select.append(h("option", { value: id }, slug));
  }
}

const row = (node) =>
  h(
    "tr",
    { class: node.state },
    h(
      "td",
      { class: "lead" },
      nodeLink(node),
      node.retire_after_seconds && h("div", { class: "small" }, "Short-lived"),
      h("div", { class: "small narrow domain" }, node.domain_slug),
    ),
    h("td", { class: "optional" }, h("div", { class: "domain", title: node.domain_slug }, node.domain_slug)),
    h(
      "td",
      {},
      h("div", { class: "line" }, stateBadge(node), oldPolicyBadge(node)),
      node.last_seen_at && h("div", { class: "small narrow" }, ago(node.last_seen_at)),
    ),
    h("td", { class: "figure muted" }, node.open_findings ? findingsLink(node, "open") : "0"),
    h(
      "td",
      { class: "figure muted" },
      node.urgent_findings ? h("span", { class: "badge urgent" }, findingsLink(node, "urgent")) : "0",
    ),
    h("td", { class: "optional muted" }, node.last_seen_at && ago(node.last_seen_at)),
    h("td", { class: "optional muted" }, lastScan(node)),
    h(
      "td",
      { class: "extra muted" },
      node.agent_version && h("div", { class: "version" }, untrusted(node.agent_version)),
    ),
    h("td", { class: "extra muted" }, node.has_key ? "Issued" : "None"),
    h("td", { class: "extra muted" }, handle(node.id)),
  );

const lastScan = (node) => [
  node.last_scan_at ? ago(node.last_scan_at) : node.coverage === "no_records" && "No records",
  signedShare(node) && h("div", { class: "small" }, `${signedShare(node)} signed`),
];

function nothingFound({ domain_id, state, coverage, text }) {
  if (!state && !coverage && !text) {
    const where = domain_id ? domainName(domain_id) : `the ${count(nodeDomains().length, "Domain")} that you can see`;
    const advice = mayConfigure("platform")
      ? ["Take the ", h("a", { href: link("incidents") }, "first steps"), ", or add one with "]
      : `None in ${where}. An admin can add one with `;
    return empty("No nodes are enrolled", [advice, h("code", {}, "tamperline nodes add"), "."]);
  }
  const title = state === "silent" && !coverage && !text ? "No node is silent" : "No node matches";
  const all = h("a", { href: link("nodes", { domain_id }) }, "Show all nodes");
  return empty(title, text && findLink(domain_id, text), all);
}
