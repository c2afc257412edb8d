// What the service says of a finding or a group: whether it is urgent and why, and whether hosts still have the value.

import { h } from "../ui/dom.js";
import { count, number } from "../ui/format.js";
import { isScan } from "./change.js";

const MARKS = [
  ["urgent", "Urgent"],
  ["outlier", "Outlier", "Far more nodes reported another change to this artifact"],
  ["recurred", "Recurred", "It is back on a host that has reported it before"],
  ["went_back", "Went back", "A host returned to a value that it had left"],
];

export const marks = (item) =>
  MARKS.map(([name, label, title]) => item[name] && h("span", { class: `badge ${name}`, title }, label));

/** Its hosts have made the same edit, but have no one digest. */
export const filesDiffer = (group) => group.same_edit && !group.observed_checksum;

export const sameEditBadge = (group) =>
  filesDiffer(group) &&
  h("span", { class: "badge", title: "The same lines, apart from each host's own names and addresses" }, "Same edit");

export const urgentReasons = ({ urgent, urgent_reasons: reasons }) =>
  urgent &&
  h(
    "ul",
    { class: "reasons", "aria-label": "Why it is urgent" },
    reasons.map(({ text }) => h("li", {}, text)),
  );

/** These counts hold whatever the filters, and a host that reported both values is in both. */
export const outlierNote = ({ outlier, recent_node_count: hosts, usual_node_count: usual }) =>
  outlier && h("div", { class: "small odds" }, `${count(hosts, "host")} vs ${number(usual)} for the usual value`);

/** A violation whose finding is gone, as while its node is being deleted, says neither. Nor does a scan's. */
export const hostState = (item) =>
  !isScan(item) && { true: "Still so on the host", false: "The host has changed since" }[item.current];

export function hostsState(group) {
  const { node_count: hosts, current_node_count: still } = group;
  if (isScan(group)) return null;
  if (hosts === 1) return hostState({ current: still === 1 });
  if (!still) return `All ${count(hosts, "host")} have changed since`;
  return `Still so on ${still === hosts ? "all" : `${number(still)} of`} ${count(hosts, "host")}`;
}
