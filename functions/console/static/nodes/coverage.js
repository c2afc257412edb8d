// How well the fleet is covered, in one line. Above the incidents, a node that has stopped looking would look well.

import { maySeeAnyNodes, maySeeNodes } from "../api/access.js";
import { get } from "../api/api.js";
import { fill, h } from "../ui/dom.js";
import { count, number } from "../ui/format.js";
import { link } from "../ui/router.js";

/** Each node that is not retired is of one of these kinds. The tone is for when there are any. */
export const COVERAGE = {
  checked: { title: "Checked in time" },
  overdue: { title: "Overdue", tone: "silent" },
  silent: { title: "Silent", tone: "silent" },
  never_scanned: { title: "Never scanned", tone: "open" },
  no_records: { title: "Sending no scan records" },
  old_policy: { title: "On an old policy", tone: "open" },
};

/** Rounded down, so that 100% means all. Nothing if no share is known. */
export function signedShare({ files, signed_files: signed }) {
  const percent = Math.floor((100 * signed) / files);
  return files > 0 && (signed && !percent ? "<1%" : `${percent}%`);
}

export function coverageLine(domainId, signal) {
  if (!(domainId ? maySeeNodes(domainId) : maySeeAnyNodes())) return null;
  const line = h("section", { class: "panel line coverage", "aria-label": "Coverage" }, h("h2", {}, "Nodes"));
  get("/v1/fleet/coverage", { domain_id: domainId }, signal).then(
    (sums) => fill(line, sums.nodes > 0 && [line.firstChild, counts(sums, domainId), share(sums)]),
    () => line.append(h("span", { class: "odds" }, "Could not check for silent or overdue nodes.")),
  );
  return line;
}

const counts = (sums, domainId) =>
  Object.entries(COVERAGE).map(([kind, { title, tone }]) => {
    const look = sums[kind] ? tone && `badge ${tone}` : "muted optional";
    const href = link("nodes", { domain_id: domainId, coverage: kind });
    return h("a", { href, class: look }, h("strong", {}, number(sums[kind])), ` ${title.toLowerCase()}`);
  });

function share(sums) {
  const signed = signedShare(sums);
  const counted = sums.uncounted_nodes > 0 && `, not known for ${count(sums.uncounted_nodes, "node")}`;
  const title = `A signature vouches for ${number(sums.signed_files)} of ${count(sums.files, "watched file")}`;
  return signed && h("span", { class: "muted last", title }, h("strong", {}, signed), " of files signed", counted);
}
