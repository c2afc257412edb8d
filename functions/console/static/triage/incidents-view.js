// Incidents: all violations that say the same of the same artifact, decided on together.

import { updateAccessFor } from "../api/access.js";
import { VIOLATIONS } from "../api/api.js";
import { approveButton } from "../approvals/approve.js";
import { chart } from "./chart.js";
import { failureWarning } from "../destinations/failure-warning.js";
import { noSourceNotes } from "../packages/finding.js";
import { excludeButton } from "../policy/exclude.js";
import { fill, h } from "../ui/dom.js";
import { filter } from "../ui/filters.js";
import { count, number, STATUSES, sum } from "../ui/format.js";
import { groupTable } from "./group-table.js";
import { decisionOn, sizeOf } from "./groups.js";
import { isFolded, unitOf } from "./repeats.js";
import { searchPage } from "../search/search-page.js";
import { Selection } from "./selection.js";
import { coverageLine } from "../nodes/coverage.js";
import { VisibleListing } from "../ui/lost-access.js";
import { load, moreButton } from "../ui/states.js";
import { widespreadChooser } from "./widespread.js";

const AT_ONCE = 1000; // several pages are read before anything is shown, so that the totals are seldom partial
const ORDERS = [
  ["", "Urgent first"],
  ["recent", "Latest first"],
];

export function incidentsView(parameters, signal) {
  const arrangement = filter("Order", "order", ORDERS, parameters.order === "recent" ? "recent" : "");
  return searchPage({ view: "incidents", title: "Incidents", parameters, arrangement, signal }, (page) =>
    incidents(page, parameters, signal),
  );
}

function incidents({ root, filters, nothing, onRows }, parameters, signal) {
  const order = parameters.order === "recent" ? "recent" : "unusual";
  const listing = new VisibleListing(`${VIOLATIONS}/groups`, { ...filters, order }, signal);
  const target = (groups) => {
    const decision = decisionOn(groups, filters);
    const text = `${count(sizeOfAll(groups, filters), unitOf(filters))} in ${count(groups.length, "group")} selected`;
    const extra = [approveButton(groups), groups.length === 1 && excludeButton(groups[0])];
    return { text, statuses: [filters.status], decision, extra };
  };
  const selection = new Selection(root, target, filters.domain_id, signal, { approvable: true });
  const totals = h("dl", { class: "panel totals" });
  const advice = h("div", { class: "stack warnings" });
  const body = h("div", { class: "scroll groups" });

  async function more(groupsWanted = AT_ONCE) {
    const groups = await listing.more(groupsWanted);
    await updateAccessFor(groups);
    fill(totals, tiles(groups, filters, listing.done));
    fill(advice, filters.status === "open" && noSourceNotes(groups));
    fill(body, groupTable(groups, { parameters, filters, selection }));
    selection.update();
  }

  const list = load(h("section", { class: "panel", "aria-label": "Groups" }), "incidents", signal, async () => {
    await more(AT_ONCE - listing.items.length);
    while (!listing.done && selection.awaitsRows(listing.items.length)) await more();
    if (!listing.items.length) return nothing();
    onRows(listing.items);
    const rest = () => (order === "recent" || listing.items.at(-1).urgent ? "; more may be urgent" : "");
    const describe = () => count(listing.items.length, "group") + (listing.done ? "" : ` so far${rest()}`);
    const foot = moreButton(listing, describe, more);
    const chooser = widespreadChooser(listing, selection, () => more(Infinity).then(() => foot.refresh()));
    return [selection.toolbar(chooser, filters.status), body, foot];
  });
  const overview = h("div", { class: "overview" }, totals, chart(filters, parameters, signal));
  const health = [failureWarning(filters.domain_id, signal), coverageLine(filters.domain_id, signal)];
  return [health, advice, overview, list, selection.bar];
}

const sizeOfAll = (groups, filters) => sum(groups, (group) => sizeOf(group, filters));

function tiles(groups, filters, complete) {
  const tile = (name, value, tone) =>
    h("div", { class: tone }, h("dt", {}, name), h("dd", {}, number(value) + (complete ? "" : "+")));
  const urgent = groups.filter((group) => group.urgent).length;
  const inAnyStatus = isFolded(filters) ? "Findings" : "Violations";
  return [
    tile(filters.status ? `${STATUSES[filters.status]} ${unitOf(filters)}s` : inAnyStatus, sizeOfAll(groups, filters)),
    tile("Groups", groups.length),
    tile("Urgent groups", urgent, urgent > 0 && "alarming"),
  ];
}
