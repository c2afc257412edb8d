// Which nodes have a digest, a path, or a package below some version, by their latest lists of files.

import { Listing } from "../api/api.js";
import { digestIn } from "../search/readings.js";
import { h } from "../ui/dom.js";
import { searchForm } from "../ui/filters.js";
import { ago, count } from "../ui/format.js";
import { nodeLink, nodeOf } from "../ui/names.js";
import { pagedTable } from "../ui/paged-table.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { domainPage } from "./domain-page.js";
import { fileCell } from "./files.js";
import { domainPath } from "./package.js";

const COLUMNS = [["Has"], ["Node"], ["Listed", "optional"]];
const TABLE = { label: "Matches", columns: COLUMNS, noun: "match", plural: "matches", order: "unsorted" };
const WHOLE = "A digest, a path or a package's name must be whole.";

export function findView({ q }, signal) {
  const text = q?.trim();
  return domainPage("Find nodes", null, signal, (domainId) => [
    h("div", { class: "search-bar" }, searchForm("Digest, path, or package < version", text)),
    text ? load(h("div", { class: "view" }), "nodes", signal, () => matches(domainId, text, signal)) : examples(),
  ]);
}

const examples = (title = "Which nodes have it?") =>
  h(
    "div",
    { class: "panel" },
    empty(
      title,
      ["Give a file's SHA-256, or a path such as ", h("code", {}, "/usr/sbin/sshd"), "."],
      ["Or give a package, alone or with a version: ", h("code", {}, "openssl < 3.0.15-1"), "."],
    ),
  );

function readingOf(text) {
  if (text.startsWith("/")) return { title: "whole path", query: { path: text } };
  if (digestIn(text)) return { title: "digest", query: { digest: digestIn(text) } };
  const [, name = text, below] = /^(\S+?)\s*<+\s*([^\s<=]\S*)$/.exec(text) ?? [];
  return { title: below ? "package and lower versions" : "package", query: { package: name, below } };
}

async function matches(domainId, text, signal) {
  const { title, query } = readingOf(text);
  if (/[\s<>=]/.test(query.package ?? "")) return examples("That is no digest, path or package");
  const listing = new Listing(domainPath(domainId, "nodes"), { ...query, limit: 100 }, signal);
  const found = await pagedTable(listing, { ...TABLE, row: (match) => row({ ...match, domain_id: domainId }) });
  const left = listing.lastPage.nodes_without_inventory;
  const many = count(left, "node was", "nodes were");
  return [
    h("p", { class: "small meaning" }, `Searching by ${title}, among the nodes that are not retired.`),
    left > 0 && h("p", { class: "callout warning" }, `${many} not searched, having sent no list of packages.`),
    h("section", { class: "panel", "aria-label": "Matches" }, found ?? empty("No node lists it", WHOLE)),
  ];
}

function row(match) {
  const name = match.package && untrusted(match.package);
  return h(
    "tr",
    {},
    match.path ? fileCell(match, [name]) : h("td", { class: "lead" }, name),
    h("td", { class: "holder" }, nodeLink(nodeOf(match))),
    h("td", { class: "optional muted" }, ago(match.reported_at)),
  );
}
