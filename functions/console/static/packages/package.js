// What the views of packages share.

import { badge, h } from "../ui/dom.js";
import { number } from "../ui/format.js";
import { untrusted } from "../ui/text.js";

/** For packages, upgrades and files. Only what a manifest vouches for is green. */
const RESULTS = {
  verified: ["Verified", "ok"],
  checked: ["Checked", "ok"],
  generated: ["Generated", "acknowledged"],
  pending: ["Being checked"],
  unwatched: ["No watched files"],
  unchecked: ["Not checked", "open"],
  no_source: ["No source", "open"],
  unknown_version: ["In no source", "open"],
  installed: ["Installed", "open"],
  removed: ["Removed", "open"],
  downgraded: ["Downgraded", "urgent"],
  differs: ["Differs", "urgent"],
  findings: ["Raised findings", "open"],
};
const CHANGES = { added: "new", removed: "gone" };

export const domainPath = (domainId, rest) => `/v1/domains/${domainId}/${rest}`;

export const resultTitle = (result) => RESULTS[result]?.[0] ?? result;
export const resultBadge = (result) => badge(resultTitle(result), RESULTS[result]?.[1]);

/** A cell with a result, and the reason for it. */
export const resultCell = (result, reason) =>
  h("td", { class: "result" }, resultBadge(result), reason && h("div", { class: "small" }, untrusted(reason)));

/** A cell with a package's name and version, and what became of it. */
export const packageCell = ({ name, architecture, version, previous_version: before, change, beside }) =>
  h(
    "td",
    { class: "lead" },
    h("strong", {}, untrusted(name)),
    h("span", { class: "small" }, " ", untrusted(architecture)),
    h(
      "div",
      { class: "small" },
      before && [untrusted(before), " → "],
      untrusted(version),
      CHANGES[change] && `, ${CHANGES[change]}`,
      beside && [" with ", untrusted(beside)],
    ),
  );

/** Such as "1,567 verified, 80 generated". The two are never added up. */
export function fileCounts({ verified_count: verified, generated_count: generated, differing_count: differing }) {
  const counts = Object.entries({ differing, verified, generated }).filter(([, files]) => files > 0);
  return counts.map(([word, files]) => `${number(files)}\u00a0${word}`).join(", ");
}
