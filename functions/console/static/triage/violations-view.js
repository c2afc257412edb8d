// Violations row by row: all that match the filters, or those of one group.

import { mayDecide, updateAccessFor } from "../api/access.js";
import { get, VIOLATIONS } from "../api/api.js";
import { approveButton } from "../approvals/approve.js";
import { searchPage } from "../search/search-page.js";
import { facts, h } from "../ui/dom.js";
import { count, digestOf, fullDigest, timestamp } from "../ui/format.js";
import { note } from "../ui/router.js";
import { load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { changeWords, privilegeBadges } from "./change.js";
import { decisionOn, outlierBadge, outlierNote } from "./groups.js";
import { recurredBadge, repeatsFilter } from "./repeats.js";
import { actionButtons } from "./selection.js";
import { violationList } from "./violation-list.js";

export function violationsView(parameters, signal) {
  const arrangement = repeatsFilter(parameters);
  return searchPage({ view: "violations", title: "Violations", parameters, arrangement, signal }, (found) => {
    // A handle names one report, which folding could hide behind another.
    const page = { ...found, folded: parameters.repeats !== "each" && !found.filters.id_suffix };
    if (!page.filters.group) return violationList(page, signal);
    return load(h("div", { class: "view" }), "the group", signal, () => oneGroup(page, signal));
  });
}

/** A link in a message names the status that the group had then. If it has moved on, so does the page. */
async function oneGroup(page, signal) {
  const { root, filters, folded } = page;
  const find = async (status) =>
    (await get(`${VIOLATIONS}/groups`, { ...filters, status, repeats: folded && "fold" }, signal)).items[0];
  const { status } = filters;
  const asked = await find(status);
  const group = asked ?? (status && (await find(undefined)));
  if (!group) return violationList(page, signal);
  await updateAccessFor([group]);
  signal.throwIfAborted();
  if (!asked) {
    delete filters.status; // in place, since the export has them too
    note({ status: "any" });
    root.querySelector("[name=status]").value = "any";
  }
  return [
    !asked && h("p", { class: "callout" }, `Nothing here is ${status} now, so this shows the group in any status.`),
    h("section", { class: "panel padded", "aria-label": "Group" }, about(group, filters, folded)),
    violationList(page, signal),
  ];
}

function about(group, filters, folded) {
  const digest = digestOf(group, "observed");
  const isPart = ["node_id", "project_id", "id_suffix", "approval_id", "from", "to"].some((name) => filters[name]);
  const decisions = mayDecide(group.domain_id) && [
    // otherwise the list below says why not
    h("span", { class: "small" }, isPart ? "All of the group that match:" : "The whole group:"),
    actionButtons([filters.status], decisionOn([group], folded)),
  ];
  return [
    h(
      "header",
      {},
      h("h2", { class: "line" }, untrusted(group.artifact_id), outlierBadge(group), recurredBadge(group)),
      h("div", { class: "line" }, decisions, approveButton([group])),
    ),
    facts(
      ["Change", h("div", { class: "line" }, changeWords(group), privilegeBadges(group))],
      ["Observed", digest && fullDigest(digest)],
      ["Domain", group.domain_slug],
      ["Spread", [`${count(group.count, "violation")} on ${count(group.node_count, "node")}`, outlierNote(group)]],
      ["Seen", [timestamp(group.first_seen), " to ", timestamp(group.last_seen)]],
    ),
  ];
}
