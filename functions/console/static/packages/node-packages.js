// On a node's page: its upgrades, and the packages that it has.

import { get, Listing } from "../api/api.js";
import { noSourceNote } from "../sources/source.js";
import { h } from "../ui/dom.js";
import { choice, searchBox } from "../ui/filters.js";
import { ago, count, number } from "../ui/format.js";
import { pagedTable } from "../ui/paged-table.js";
import { note, place } from "../ui/router.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { domainPath, packageCell, resultCell, resultTitle } from "./package.js";
import { upgradeList } from "./upgrades.js";

const TABLE = { label: "Packages", columns: [["Package"], ["Check"]], noun: "package", order: "by name" };
const SHOWN = [
  ["", "All"],
  ["unchecked", "Not checked"],
];

const noInventory = () =>
  empty("It has sent no list of packages", "tamperline scan sends one. Other agents, such as plexd, do not.");
const title = (text) => h("h2", { class: "subject" }, text);

export function nodePackages({ id, domain_id: domainId }, signal) {
  const path = domainPath(domainId, `nodes/${id}/packages`);
  return load(h("div", { class: "view" }), "its packages", signal, async () => {
    const unchecked = await get(path, { show: "unchecked", limit: 200 }, signal);
    const panel = (...content) => h("section", { class: "panel", "aria-label": "Packages" }, content);
    if (!unchecked.reported_at) return [title("Packages"), panel(noInventory())];
    return [
      title("Upgrades"),
      upgradeList(domainId, { node_id: id, limit: 10 }, empty("No upgrades yet"), signal),
      title("Packages"),
      unchecked.items.some(({ check }) => check === "no_source") && noSourceNote(domainId),
      panel(overview(unchecked), searchableList(path, signal)),
    ];
  });
}

function overview({ package_count: all, unchecked_count: unchecked, reported_at: time, items, next_cursor: more }) {
  const reasons = Map.groupBy(items, ({ check, reason }) => [resultTitle(check), reason].filter(Boolean).join(": "));
  const item = ([why, { length }]) => h("li", {}, untrusted(why), ` (${number(length)}${more ? "+" : ""})`);
  return h(
    "div",
    { class: "padded" },
    h(
      "p",
      {},
      `${count(all, "package")}, listed `,
      ago(time),
      ". ",
      unchecked > 0 && h("strong", {}, `${number(unchecked)} not checked:`),
    ),
    unchecked > 0 && h("ul", { class: "causes" }, [...reasons].map(item)),
  );
}

/** Searching redraws only this list, so that the page stays where it is. */
function searchableList(path, signal) {
  const row = (each) => h("tr", {}, packageCell(each), resultCell(each.check, each.reason));
  const list = ({ q, show }) =>
    load(h("div", {}), "packages", signal, async () => {
      const listing = new Listing(path, { search: q, show, limit: 25 }, signal);
      return (await pagedTable(listing, { ...TABLE, row })) ?? empty("No package matches");
    });
  const { parameters } = place();
  let shown = list(parameters);
  const apply = () => {
    note({ q: box.value.trim(), show: form.elements.show.value });
    shown.replaceWith((shown = list(place().parameters)));
  };
  const onsubmit = (event) => {
    event.preventDefault();
    apply();
  };
  const box = searchBox("Part of a package's name", parameters.q, () => place().parameters.q && apply());
  const form = h(
    "form",
    { class: "toolbar", role: "search", onsubmit },
    h("div", { class: "search" }, box, h("button", {}, "Find")),
    choice("Show", "show", SHOWN, parameters.show ?? "", apply),
  );
  return [form, shown];
}
