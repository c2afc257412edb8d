// A finding is what one host reports of one group. Its first report and its repeats are shown as one.

import { h } from "../ui/dom.js";
import { filter } from "../ui/filters.js";
import { ago, count } from "../ui/format.js";
import { link } from "../ui/router.js";

const FOLDINGS = [
  ["", "Folded"],
  ["each", "Each report"],
];

export const repeatsFilter = ({ repeats }) => filter("Repeats", "repeats", FOLDINGS, repeats === "each" ? repeats : "");

/** The repeats that a decision on this row can change. */
export const unresolvedRepeats = (row) => (row.status === "resolved" ? 0 : (row.count ?? 1) - 1);

/** The filters that give all reports of this row's finding. */
export const findingOf = ({ domain_id, node_id, group_id }) => ({ domain_id, node_id, group: group_id });

export const eachReportLink = (row, label = count(row.count, "report")) =>
  h("a", { href: link("violations", { ...findingOf(row), status: "any", repeats: "each" }) }, label);

export const repeatsNote = (row) => row.count > 1 && [eachReportLink(row), ", last ", ago(row.last_seen)];

export const recurredBadge = (item) =>
  item.recurred && h("span", { class: "badge recurred", title: "Reported again after it was resolved" }, "Recurred");
