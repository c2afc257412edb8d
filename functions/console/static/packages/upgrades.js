// Upgrades, newest first. Each unfolds into its packages.

import { Listing } from "../api/api.js";
import { button, h, table } from "../ui/dom.js";
import { count, timestamp } from "../ui/format.js";
import { nodeLink, nodeOf } from "../ui/names.js";
import { link } from "../ui/router.js";
import { load, moreButton } from "../ui/states.js";
import { untrusted, withVisibleControls } from "../ui/text.js";
import { showFiles } from "./files.js";
import { domainPath, fileCounts, packageCell, resultBadge, resultCell } from "./package.js";

const COLUMNS = [["Package"], ["Result"], ["Files", "figure"]];

/** `nothing` stands in for an empty list. That of one node does not name it. */
export const upgradeList = (domainId, query, nothing, signal) =>
  load(h("section", { class: "panel", "aria-label": "Upgrades" }), "upgrades", signal, async () => {
    const listing = new Listing(domainPath(domainId, "upgrades"), query, signal);
    const list = h("ul", { class: "upgrades" });
    const item = (upgrade) => upgradeItem({ ...upgrade, domain_id: domainId }, !query.node_id, signal);
    const more = async () => list.append(...(await listing.more()).slice(list.children.length).map(item));
    await more();
    if (!listing.items.length) return nothing;
    const describe = () => count(listing.items.length, "upgrade") + (listing.done ? "" : " so far, newest first");
    return [list, moreButton(listing, describe, more)];
  });

function upgradeItem(upgrade, withNode, signal) {
  const { domain_id, node_id, state, packages, package_count: total } = upgrade;
  const what = total === 1 ? untrusted(packages[0].name) : count(total, "package");
  const summary = h(
    "summary",
    {},
    h("strong", {}, upgrade.first_scan ? "First scan" : what),
    resultBadge(state),
    h("span", { class: "small" }, timestamp(upgrade.reported_at)),
    h("span", { class: "small" }, fileCounts(upgrade)),
  );
  // A page of upgrades may have thousands of packages, so their rows are made when they are asked for.
  const ontoggle = () => details.children.length === 1 && details.append(contents(upgrade, signal));
  const details = h("details", { ontoggle }, summary);
  const findings = h("a", { href: link("incidents", { domain_id, node_id }) }, "Its open findings");
  const origin = h("div", { class: "line" }, nodeLink(nodeOf(upgrade)), state === "findings" && findings);
  return h("li", {}, withNode && origin, details);
}

function contents(upgrade, signal) {
  const files = (title, name) => () =>
    showFiles(title, upgrade.domain_id, { upgrade_id: upgrade.id, package: name }, signal);
  const row = (each) =>
    h(
      "tr",
      {},
      packageCell(each),
      resultCell(each.result, each.reason),
      h(
        "td",
        { class: "files" },
        button("Show", files(["Files of ", untrusted(each.name)], each.package), {
          class: "link",
          "aria-label": withVisibleControls(`Show the files of ${each.name}`),
        }),
        h("div", { class: "small" }, fileCounts(each)),
      ),
    );
  const rows = upgrade.packages.map(row);
  return h(
    "div",
    {},
    rows.length > 0 && h("div", { class: "scroll" }, table("Packages that changed", COLUMNS, h("tbody", {}, rows))),
    rows.length < upgrade.package_count && h("p", {}, `Only the first ${count(rows.length, "package")} are shown.`),
    button("Show all files", files(["Files at ", timestamp(upgrade.reported_at)])),
  );
}
