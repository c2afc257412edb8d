// What the console makes of the API's groups.

import { h } from "../ui/dom.js";
import { count, digestOf, number, shortDigest, sum } from "../ui/format.js";
import { nodeName } from "../ui/names.js";
import { untrusted } from "../ui/text.js";
import { changeWords, privilegeBadges } from "./change.js";

/** One list for each artifact of a Domain, the widest spread first. Each stands where its first group stood. */
export function byArtifact(groups) {
  const artifacts = Map.groupBy(groups, (group) => JSON.stringify([group.domain_id, group.kind, group.artifact_id]));
  return [...artifacts.values()].map((siblings) => siblings.sort((a, b) => b.recent_node_count - a.recent_node_count));
}

export const outlierBadge = (group) =>
  group.outlier &&
  h("span", { class: "badge outlier", title: "Far more nodes reported another change to this artifact" }, "Outlier");

/** Why it is an outlier. These counts hold whatever the filters, and a host that reported both values is in both. */
export const outlierNote = ({ outlier, recent_node_count: hosts, usual_node_count: usual }) =>
  outlier && h("div", { class: "small odds" }, `${count(hosts, "host")} vs ${number(usual)} for the usual value`);

/** What a dialog says of a group. It is plain data, to be carried through a sign-in. */
export const outline = (group) => ({
  artifact: group.artifact_id,
  domain: group.domain_slug,
  digest: digestOf(group, "observed"),
  what: {
    change: group.change,
    observed_checksum: group.observed_checksum,
    observed_fingerprint: group.observed_fingerprint,
    observed_attributes: group.observed_attributes,
    expected_attributes: group.expected_attributes,
  },
  nodes: group.node_count,
  node: group.node_count === 1 && group.nodes[0],
  outlier: group.outlier,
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
        h("div", { class: "line" }, changeWords(group.what), privilegeBadges(group.what)),
        h("div", { class: "small slug" }, group.domain, group.digest && [" · ", shortDigest(group.digest)]),
      ),
      outlierBadge(group),
      group.node
        ? h("span", { class: "node" }, nodeName(group.node))
        : h("span", { class: "figure" }, count(group.nodes, "node")),
    );
  const items = outlines.toSorted((a, b) => b.outlier - a.outlier).map(item);
  return h("ul", { class: "targets", tabindex: 0, "aria-label": "Selected groups" }, items);
}

export const decisionOn = (groups, withRepeats = true) => ({
  count: sum(groups, (group) => group.count),
  withRepeats,
  domainIds: [...new Set(groups.map((group) => group.domain_id))],
  groups: groups.map((group) => ({ selection: group.selection, ...outline(group) })),
});
