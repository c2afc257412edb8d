// Findings or violations row by row, newest first, with the means to decide on them.

import { updateAccessFor } from "../api/access.js";
import { VIOLATIONS } from "../api/api.js";
import { button, h, table } from "../ui/dom.js";
import { ago, count, digestOf, handle, shortDigest, statusBadge, timestamp } from "../ui/format.js";
import { VisibleListing } from "../ui/lost-access.js";
import { decider, nodeLink, nodeOf } from "../ui/names.js";
import { link } from "../ui/router.js";
import { load, moreButton } from "../ui/states.js";
import { untrusted, withVisibleControls } from "../ui/text.js";
import { changeWords, isScan, kindOf, privilegeBadges } from "./change.js";
import { hostState, marks, urgentReasons } from "./marks.js";
import { isFolded, repeatsNote, unitOf } from "./repeats.js";
import { Selection } from "./selection.js";

/** For `root`, `filters`, `nothing` and `onRows`, see searchPage. A node's own page has no use for `withOrigin`. */
export function violationList({ root, filters, nothing, onRows, withOrigin = true }, signal) {
  const listing = new VisibleListing(VIOLATIONS, { ...filters, limit: 100 }, signal);
  const selection = new Selection(root, (rows) => target(rows, filters), filters.domain_id, signal);
  const reported = [isFolded(filters) ? "Last reported" : "Reported", "optional"];
  const columns = [["Artifact and change"], withOrigin && ["Node"], ["Status"], reported].filter(Boolean);
  const body = h("tbody", {});

  async function more() {
    const added = (await listing.more()).slice(body.rows.length);
    await updateAccessFor(added);
    body.append(...added.map((item) => row(item, selection, withOrigin)));
    selection.update();
  }

  const list = load(h("section", { class: "panel", "aria-label": "Rows" }), "violations", signal, async () => {
    do await more();
    while (!listing.done && selection.awaitsRows(listing.items.length));
    if (!listing.items.length) return nothing();
    onRows?.(listing.items);
    const describe = () => count(listing.items.length, unitOf(filters)) + (listing.done ? "" : " so far, newest first");
    const all = button("Select all shown", () => selection.choose(() => true));
    return [
      selection.toolbar(all, filters.status),
      h("div", { class: "scroll rows" }, table("Violations", selection.columns(columns), body)),
      moreButton(listing, describe, more),
    ];
  });
  return [list, selection.bar];
}

const target = (rows, filters) => ({
  text: `${count(rows.length, unitOf(filters))} selected`,
  statuses: rows.map((each) => each.status),
  decision: decisionOnRows(rows, filters),
});

export const decisionOnRows = (rows, filters) => ({
  unit: unitOf(filters),
  withRepeats: isFolded(filters),
  counts: rows.map(({ status, count: reports = 1 }) => ({ status, count: 1, repeats: reports - 1 })),
  urgent: rows.filter((each) => each.urgent).length,
  domainIds: [...new Set(rows.map((each) => each.domain_id))],
  ids: rows.map((each) => each.id),
});

function row(item, selection, withOrigin) {
  const digest = !isScan(item) && digestOf(item, "observed");
  const decided = item.last_decision;
  const reportedAt = item.last_seen ?? item.detected_at;
  return h(
    "tr",
    { class: item.urgent && "urgent" },
    selection.cell(item, withVisibleControls(`Select ${item.artifact_id} on node ${item.node_name ?? item.node_id}`)),
    h(
      "td",
      { class: "lead" },
      h("a", { href: link("violation", { id: item.id }), class: "clamped" }, untrusted(item.artifact_id)),
      h(
        "div",
        { class: "line" },
        changeWords(item),
        privilegeBadges(item),
        marks(item),
        h("span", { class: "small extra" }, kindOf(item), digest && [" · ", shortDigest(digest)]),
      ),
      urgentReasons(item),
      h("div", { class: "small" }, hostState(item), item.count > 1 && [hostState(item) && " · ", repeatsNote(item)]),
    ),
    withOrigin &&
      h(
        "td",
        { class: "host" },
        nodeLink(nodeOf(item)),
        h("div", { class: "small domain optional" }, item.domain_slug),
      ),
    h(
      "td",
      { class: "status" },
      statusBadge(item.status),
      decided && h("div", { class: "small by" }, "by ", decider(decided, item.domain_id, { brief: true })),
      h("div", { class: "small narrow" }, ago(reportedAt)),
    ),
    h("td", { class: "optional muted" }, timestamp(reportedAt), h("div", { class: "small" }, handle(item.id))),
  );
}
