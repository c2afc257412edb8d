// The files behind an upgrade, one of its packages, or a package's finding.

import { Listing } from "../api/api.js";
import { aboutFile } from "../triage/change.js";
import { dialogTitle, openDialog } from "../ui/dialog.js";
import { button, h } from "../ui/dom.js";
import { CHANGES, shortDigest } from "../ui/format.js";
import { pagedTable } from "../ui/paged-table.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { domainPath, resultCell } from "./package.js";

const TABLE = { label: "Files", columns: [["File"], ["Result"]], noun: "file", order: "the most telling first" };
const GENERATED = "A generated file is one that a rule excuses, since a script makes it. No signature vouches for it.";

/** `query` names an upgrade or a violation. */
export const changedFiles = (domainId, query, signal) =>
  load(h("section", { class: "panel", "aria-label": "Files" }), "the files", signal, async () => {
    const listing = new Listing(domainPath(domainId, "changed-files"), { ...query, limit: 100 }, signal);
    return (await pagedTable(listing, { ...TABLE, row })) ?? empty("No watched file changed or differs");
  });

export function showFiles(title, domainId, query, signal) {
  const dialog = openDialog(
    { signal, wide: true },
    h("header", {}, dialogTitle(title), button("Close", () => dialog.close())),
    h("div", { class: "stack" }, h("p", { class: "small" }, GENERATED), changedFiles(domainId, query, signal)),
  );
}

function row(file) {
  const { state, verdict, change, sensitive_part: part } = file;
  const marks = [CHANGES[change], part && h("strong", {}, `part of ${part}`)];
  return h("tr", {}, fileCell(file, marks), resultCell(state, verdict && aboutFile(verdict, file.package)));
}

/** A path, and below it `marks` and what is there. */
export function fileCell({ path, digest, attributes = {} }, marks = []) {
  const { type, mode, owner, group, capabilities, link_target: target } = attributes;
  const about = [type !== "file" && type, mode, owner && `${owner}:${group}`, capabilities, target && `→ ${target}`];
  const parts = [...marks, ...about.filter(Boolean).map(untrusted), digest && shortDigest(digest)];
  return h(
    "td",
    { class: "lead" },
    h("span", { class: "clamped" }, untrusted(path)),
    h(
      "div",
      { class: "line small" },
      parts.filter(Boolean).map((part) => h("span", {}, part)),
    ),
  );
}
