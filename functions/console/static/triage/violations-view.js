// Violations row by row: all that match the filters, or those of one group.

import { mayDecide, updateAccessFor } from "../api/access.js";
import { get, VIOLATIONS } from "../api/api.js";
import { approveButton } from "../approvals/approve.js";
import { noSourceNotes, packageSentence } from "../packages/finding.js";
import { excludeButton } from "../policy/exclude.js";
import { searchPage } from "../search/search-page.js";
import { facts, h } from "../ui/dom.js";
import { count, digestOf, fullDigest, timestamp } from "../ui/format.js";
import { nodeLink } from "../ui/names.js";
import { link, note } from "../ui/router.js";
import { load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { changeWords, isAboutFile, isPackage, privilegeBadges } from "./change.js";
import { decisionOn, sizeOf } from "./groups.js";
import { changedLines } from "./lines.js";
import { hostsState, marks, outlierNote, sameEditBadge, urgentReasons } from "./marks.js";
import { unitOf } from "./repeats.js";
import { actionButtons } from "./selection.js";
import { violationList } from "./violation-list.js";

export function violationsView(parameters, signal) {
  return searchPage({ view: "violations", title: "Violations", parameters, signal }, (page) => {
    if (!page.filters.group) return violationList(page, signal);
    return load(h("div", { class: "view" }), "the group", signal, () => oneGroup(page, signal));
  });
}

/** A link in a message names the status that the group had then. If it has moved on, so does the page. */
async function oneGroup(page, signal) {
  const { root, filters } = page;
  const find = async (status) => (await get(`${VIOLATIONS}/groups`, { ...filters, status }, signal)).items[0];
  const { status } = filters;
  const asked = await find(status);
  const group = asked ?? (status && (await find(undefined)));
  if (!group) return violationList(page, signal);
  await updateAccessFor([group]);
  // A list has only the first lines, and nobody should decide on those alone.
  if (group.lines?.more) group.lines = (await get(`${VIOLATIONS}/${group.lines_violation_id}`, {}, signal)).lines;
  signal.throwIfAborted();
  if (!asked) {
    delete filters.status; // in place, since the export has them too
    note({ status: "any" });
    root.querySelector("[name=status]").value = "any";
  }
  return [
    !asked && h("p", { class: "callout" }, `Nothing here is ${status} now, so this shows the group in any status.`),
    filters.status === "open" && noSourceNotes([group]),
    h("section", { class: "panel padded", "aria-label": "Group" }, about(group, filters)),
    violationList(page, signal),
  ];
}

function about(group, filters) {
  const digest = isAboutFile(group) && digestOf(group, "observed");
  const narrowing = ["node_id", "project_id", "finding_id", "id_suffix", "approval_id", "from", "to"];
  const isPart = narrowing.some((name) => filters[name]);
  const decisions = mayDecide(group.domain_id) && [
    // otherwise the list below says why not
    h("span", { class: "small" }, isPart ? "All of the group that match:" : "The whole group:"),
    actionButtons([filters.status], decisionOn([group], filters)),
  ];
  const spread = `${count(sizeOf(group, filters), unitOf(filters))} on ${count(group.node_count, "node")}`;
  return [
    h(
      "header",
      {},
      h("h2", { class: "line" }, untrusted(group.artifact_id), marks(group)),
      h("div", { class: "line" }, decisions, approveButton([group]), excludeButton(group)),
    ),
    isPackage(group) && packageSentence(group),
    urgentReasons(group),
    changedLines(group),
    facts(
      ["Lines", group.lines_violation_id && whoseLines(group)],
      ["Change", !isPackage(group) && h("div", { class: "line" }, changeWords(group), privilegeBadges(group))],
      ["Observed", digest ? fullDigest(digest) : sameEditBadge(group)],
      ["Domain", group.domain_slug],
      ["Spread", [spread, outlierNote(group)]],
      ["Now", hostsState(group)],
      ["Seen", [timestamp(group.first_seen), " to ", timestamp(group.last_seen)]],
    ),
  ];
}

const whoseLines = ({ lines_node: node, lines_violation_id: id, domain_id }) => [
  ["As on ", nodeLink({ ...node, domain_id }), ". "],
  h("a", { href: link("violation", { id }) }, "Open that violation"),
];
