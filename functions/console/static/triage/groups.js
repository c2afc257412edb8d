// What the console makes of the API's groups.

import { h } from "../ui/dom.js";
import { count, digestOf, shortDigest } from "../ui/format.js";
import { nodeName } from "../ui/names.js";
import { untrusted } from "../ui/text.js";
import { changeWords, isScan, privilegeBadges } from "./change.js";
import { marks, sameEditBadge, urgentReasons } from "./marks.js";
import { isFolded, unitOf } from "./repeats.js";

const departs = (group) => Boolean(group.lines?.usual_group_id);
const order = (a, b) => departs(b) - departs(a) || b.recent_node_count - a.recent_node_count;

/**
 * One list for each artifact of a Domain: first what departs from its usual edit, and then the widest spread.
 * Each list stands where its first group stood.
 */
export function byArtifact(groups) {
  const artifacts = Map.groupBy(groups, (group) => JSON.stringify([group.domain_id, group.kind, group.artifact_id]));
  return [...artifacts.values()].map((siblings) => siblings.sort(order));
}

/** What a dialog says of a group. It is plain data, to be carried through a sign-in. */
export const outline = (group) => ({
  artifact: group.artifact_id,
  domain: group.domain_slug,
  digest: !isScan(group) && digestOf(group, "observed"),
  what: {
    change: group.change,
    same_edit: group.same_edit,
    observed_checksum: group.observed_checksum,
    observed_fingerprint: group.observed_fingerprint,
    observed_attributes: group.observed_attributes,
    expected_attributes: group.expected_attributes,
  },
  nodes: group.node_count,
  node: group.node_count === 1 && group.nodes[0],
  urgent: group.urgent,
  urgent_reasons: group.urgent_reasons,
});

export function outlineList(outlines) {
  const item = (group) =>
    h(
      "li",
      {},
      h(
        "div",
        {},
        untrusted(group.artifact),
        h("div", { class: "line" }, changeWords(group.what), sameEditBadge(group.what), privilegeBadges(group.what)),
        urgentReasons(group),
        h("div", { class: "small slug" }, group.domain, group.digest && [" · ", shortDigest(group.digest)]),
      ),
      marks(group),
      group.node
        ? h("span", { class: "node" }, nodeName(group.node))
        : h("span", { class: "figure" }, count(group.nodes, "node")),
    );
  const items = outlines.toSorted((a, b) => b.urgent - a.urgent).map(item);
  return h("ul", { class: "targets", tabindex: 0, "aria-label": "Selected groups" }, items);
}

/** How many rows the list has for this group, under the same filters. */
export const sizeOf = (group, filters) => (isFolded(filters) ? group.finding_count : group.count);

export const decisionOn = (groups, filters) => ({
  unit: unitOf(filters),
  withRepeats: isFolded(filters),
  counts: groups.map((group) => {
    const size = sizeOf(group, filters);
    return { status: filters.status, count: size, repeats: group.count - size };
  }),
  urgent: groups.filter((group) => group.urgent).length,
  domainIds: [...new Set(groups.map((group) => group.domain_id))],
  groups: groups.map((group) => ({ selection: group.selection, ...outline(group) })),
});
