// Groups as a table, with those of one artifact together so that the odd one stands out.

import { h, svg, table } from "../ui/dom.js";
import { shortDigest, ago, count, digestOf, number } from "../ui/format.js";
import { changeLabel, changeWords, isScan, kindOf, privilegeBadges } from "./change.js";
import { byArtifact, sizeOf } from "./groups.js";
import { linesInBrief } from "./lines.js";
import { hostsState, marks, outlierNote, sameEditBadge, urgentReasons } from "./marks.js";
import { isFolded } from "./repeats.js";
import { nodeLink } from "../ui/names.js";
import { link } from "../ui/router.js";
import { withVisibleControls, untrusted } from "../ui/text.js";

const columnsFor = (filters) => [
  ["Artifact and change"],
  ["Nodes"],
  [isFolded(filters) ? "Findings" : "Violations", "figure optional"],
  ["First seen", "extra"],
  ["Last seen", "optional"],
];
const MOST_NAMED = 3;

export function groupTable(groups, { parameters, filters, selection }) {
  const artifacts = byArtifact(groups);
  const columns = selection.columns(columnsFor(filters));

  function row(group) {
    const digest = !isScan(group) && digestOf(group, "observed");
    const members = { domain_id: group.domain_id, group: group.id };
    const spread = count(group.node_count, "node");
    const about = [group.artifact_id, changeLabel(group), digest && digest.slice(0, 16), spread, group.urgent && "urgent"];
    const label = withVisibleControls(`Select ${about.filter(Boolean).join(", ")}`);
    const href = link("violations", { ...parameters, ...members, order: "" });
    const rows = h("a", { href, class: "line" }, changeWords(group), digest && shortDigest(digest));
    return h(
      "tr",
      { class: group.urgent && "urgent" },
      selection.cell(group, label),
      h(
        "td",
        { class: "what" },
        h("div", { class: "line" }, rows, sameEditBadge(group), privilegeBadges(group), marks(group)),
        urgentReasons(group),
        outlierNote(group),
        linesInBrief(group),
      ),
      h(
        "td",
        { class: "where" },
        h(
          "div",
          { class: "spread" },
          share(group),
          h("span", { class: "figure" }, number(group.node_count)),
          someNodes(group),
        ),
        h("div", { class: "small" }, hostsState(group)),
      ),
      h("td", { class: "figure optional" }, number(sizeOf(group, filters))),
      h("td", { class: "extra muted" }, ago(group.first_seen)),
      h("td", { class: "optional muted" }, ago(group.last_seen)),
    );
  }

  return table(
    "Incidents",
    columns,
    artifacts.map((siblings) => h("tbody", { class: "artifact" }, title(siblings, columns.length), siblings.map(row))),
  );
}

function title(siblings, width) {
  const [{ artifact_id: artifact, domain_slug: domain }] = siblings;
  const about = [kindOf(siblings[0]), domain, siblings.length > 1 && count(siblings.length, "change")];
  const line = h(
    "div",
    { class: "line" },
    h("span", { class: "clamped" }, untrusted(artifact)),
    h("span", { class: "small slug" }, about.filter(Boolean).join(" · ")),
  );
  return h("tr", {}, h("th", { scope: "rowgroup", colspan: width }, line));
}

/** Against the artifact's most common value, also where the filters leave that out. */
const share = ({ recent_node_count: hosts, usual_node_count: usual }) =>
  svg(
    "svg",
    { class: "share extra", width: 60, height: 8, "aria-hidden": "true" },
    svg("rect", { width: 60, height: 8, rx: 2 }),
    svg("rect", { width: Math.max((60 * hosts) / Math.max(usual, hosts, 1), 3), height: 8, rx: 2 }),
  );

/** The nodes that reported it last. The group's own link leads to all of them. */
function someNodes(group) {
  const named = group.nodes.slice(0, MOST_NAMED).map((node) => nodeLink({ ...node, domain_id: group.domain_id }));
  const others = group.node_count - named.length;
  return h(
    "div",
    { class: "some-nodes" },
    named,
    others > 0 && h("span", { class: "small" }, `and ${number(others)} more`),
  );
}
