// One node: whether it is alive and scans, and what it has reported.

import { mayAudit, mayManage, maySeeApprovals, maySeeNodes, mayView, reloadAccess } from "../api/access.js";
import { get, NODES } from "../api/api.js";
import { nodePackages } from "../packages/node-packages.js";
import { policyLink } from "../policy/policy.js";
import { exportButton } from "../triage/export.js";
import { violationList } from "../triage/violation-list.js";
import { facts, fill, h, heading, panel } from "../ui/dom.js";
import { useDomain } from "../ui/domain-in-use.js";
import { filterGroup, refreshButton, statusFilter } from "../ui/filters.js";
import { ago, count, duration, handle, roughly, timestamp } from "../ui/format.js";
import { nodeName } from "../ui/names.js";
import { nodesClosed } from "../ui/no-access.js";
import { isId, link } from "../ui/router.js";
import { empty, load } from "../ui/states.js";
import { untrusted, withVisibleControls } from "../ui/text.js";
import { signedShare } from "./coverage.js";
import { findingsLink } from "./findings.js";
import { isReinstated, oldPolicyBadge, stateBadge, whyRetired } from "./node-state.js";
import { retirementButton } from "./retirement.js";
import { nodeScans } from "./scans.js";

export function nodeView({ id, status }, signal) {
  const root = h("div", { class: "view" });
  const closed = nodesClosed();
  if (closed) return fill(root, heading("Node"), closed);

  const title = h("span", {}, "Node");
  const actions = h("div", { class: "line" });
  const content = load(h("div", { class: "view" }), "the node", signal, async () => {
    if (!isId(id)) return empty("This address names no node");
    const node = await get(`${NODES}/${id}`, {}, signal);
    if (!maySeeNodes(node.domain_id)) await reloadAccess(); // the role is newer than this page
    signal.throwIfAborted();
    useDomain(node.domain_id);
    document.title = `${withVisibleControls(node.name ?? node.id)} · tamperline`;
    fill(title, nodeName(node));
    fill(actions, refreshButton(), mayManage(node.domain_id) && retirementButton(node));
    const warning = h("div", { class: "warnings" });
    return [
      stateNote(node),
      node.state !== "retired" && warning,
      h("div", { class: "columns" }, agent(node), enrolment(node)),
      violations(node, status || "any", root, signal),
      maySeeApprovals(node.domain_id) && nodeScans(node, warning, signal),
      mayView(node.domain_id) && nodePackages(node, signal),
    ];
  });
  return fill(root, heading(title, actions), content);
}

function stateNote(node) {
  const note = (tone, ...text) => h("p", { class: `callout ${tone}` }, text);
  const lead = (text) => h("strong", {}, text);
  if (node.state === "silent")
    return note("danger", lead("Its heartbeats have stopped."), " The host may be down, or its agent stopped.");
  if (node.state === "overdue")
    return note("danger", lead("Its scans have stopped,"), " though its heartbeats go on. Read its agent's log.");
  if (node.state === "retired") {
    const when = [" at ", timestamp(node.retired_at), whyRetired(node.retired_because)];
    const back = node.reappeared_at && [lead(" Its key was used again"), " at ", timestamp(node.reappeared_at), "."];
    return note(back ? "danger" : "", lead("Retired"), when, ". It is not watched. Its evidence is kept.", back);
  }
  if (node.state !== "never_seen") return null;
  const next = node.has_key ? "Check that its agent runs." : "It needs a key first.";
  const since = isReinstated(node) ? "No heartbeat since it was reinstated," : "No heartbeat yet,";
  return note("warning", lead(since), ` so its silence raises no alert. ${next}`);
}

const lately = (time) => time && [ago(time), " ", h("span", { class: "small" }, timestamp(time))];

const agent = (node) =>
  panel(
    "Agent",
    facts(
      ["State", [stateBadge(node), " ", oldPolicyBadge(node)]],
      ["Last seen", lately(node.last_seen_at) ?? "Never"],
      ["Last scan", lately(node.last_scan_at) ?? "None on record"],
      ["Policy", node.policy_version > 0 && policyLink(node.domain_id, node.policy_version)],
      ["Signed", node.files > 0 && `${signedShare(node)} of ${count(node.files, "file")}`],
      ["Heartbeat", node.interval_seconds && `Every ${duration(node.interval_seconds)}`],
      ["Version", node.agent_version && untrusted(node.agent_version)],
      ["Key", node.has_key ? "Issued" : "None"],
    ),
  );

function enrolment(node) {
  const entries = link("audit", { chain: node.domain_id, object_type: "node", object_id: node.id });
  const other = (id) => id && h("a", { href: link("node", { id }) }, "the node ", handle(id));
  const { retire_after_seconds: silence } = node;
  return panel(
    "Enrolment",
    facts(
      ["Domain", h("a", { href: link("nodes", { domain_id: node.domain_id }) }, node.domain_slug)],
      ["Enrolled", timestamp(node.created_at)],
      ["Short-lived", silence && `It retires at shutdown, or after ${roughly(silence)} of silence`],
      ["Succeeds", other(node.predecessor_id)],
      ["Succeeded by", other(node.successor_id)],
      ["Node id", h("code", {}, node.id)],
      ["Project", h("code", {}, node.project_id)],
      ["Resource", h("code", {}, node.resource_id)],
      ["Chain", mayAudit(node.domain_id) && h("a", { href: entries }, "Its audit entries")],
    ),
  );
}

function violations(node, status, root, signal) {
  const counts = countTiles(node);
  const top = (...controls) => h("header", { class: "heading" }, h("h2", { class: "subject" }, "Findings"), controls);
  if (!mayView(node.domain_id)) {
    const advice = `To see them and its packages, ask for the role responder or viewer on ${node.domain_slug}.`;
    return [top(), counts, h("p", { class: "callout" }, advice)];
  }
  const filters = { domain_id: node.domain_id, node_id: node.id, repeats: "fold" };
  if (status !== "any") filters.status = status;
  const nothing = () => empty(filters.status ? `No ${filters.status} findings` : "No findings");
  return [
    top(filterGroup(statusFilter(status), exportButton(filters, signal))),
    counts,
    violationList({ root, filters, nothing, withOrigin: false }, signal),
  ];
}

function countTiles(node) {
  const tile = ([which, title]) =>
    h(
      "div",
      { class: which === "urgent" && node.urgent_findings > 0 && "alarming" },
      h("dt", {}, title),
      h("dd", {}, findingsLink(node, which, { id: `count-${which}` })),
    );
  const titles = { open: "Open", urgent: "Open and urgent", acknowledged: "Acknowledged" };
  return h("dl", { class: "panel totals across" }, Object.entries(titles).map(tile));
}
