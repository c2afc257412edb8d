// On a node's page: whether it is watched live, what it watches beyond the policy, and the record of its scans.

import { Listing } from "../api/api.js";
import { domainPath } from "../packages/package.js";
import { policyLink } from "../policy/policy.js";
import { badge, facts, fill, h } from "../ui/dom.js";
import { count, duration, number, timestamp } from "../ui/format.js";
import { pagedTable } from "../ui/paged-table.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";

const COLUMNS = [
  ["Finished"],
  ["Policy", "optional"],
  ["Files", "figure"],
  ["Unreadable", "figure optional"],
  ["Changed", "figure"],
  ["State before and after", "extra"],
];
const OUTCOMES = {
  first: ["First scan"],
  broken: ["Did not begin where the last ended", "failing"],
  compared: ["Compared with the service's copy", "acknowledged"],
  side: ["Another baseline"],
  other_machine: ["Another machine", "failing"],
};
const BESIDE_THE_LINE = ["side", "other_machine"];
const VIEWS = { binary_checksum: "binary", hook_checksum: "hook", ssh_host_key: "host keys" };
const DIGITS = 8;

/** `warning` is a place at the top of the page, for a watch that has fallen back. */
export function nodeScans({ id, domain_id: domainId }, warning, signal) {
  const content = load(h("section", { class: "panel scans", "aria-label": "Scans" }), "its scans", signal, async () => {
    const listing = new ScanListing(domainPath(domainId, `nodes/${id}/scans`), { limit: 10 }, signal);
    const table = { label: "Scans", columns: COLUMNS, noun: "record", order: "newest first" };
    const rows = await pagedTable(listing, { ...table, row: (scan) => row(scan, domainId) });
    if (!rows) return empty("It has sent no record of a scan", "plexd sends none, nor does an agent of release 0.2.0.");
    const last = listing.items.find(({ outcome }) => !BESIDE_THE_LINE.includes(outcome));
    fill(warning, last?.setup?.fallback ? fallbackNote(last.setup) : null);
    const owed = "It has yet to compare its files with the service's copy, so a change may still be unreported.";
    return [
      h(
        "div",
        { class: "padded" },
        listing.lastPage.owes_comparison && h("p", { class: "callout danger" }, owed),
        last?.setup && setupFacts(last.setup, domainId),
      ),
      rows,
    ];
  });
  return [h("h2", { class: "subject" }, "Scans"), content];
}

/** A page names each setup once. Here each scan has its own. */
class ScanListing extends Listing {
  async nextPage() {
    const scans = await super.nextPage();
    return scans.map((scan) => ({ ...scan, setup: this.lastPage.setups[scan.setup] }));
  }
}

const policyOf = ({ policy_version: version, policy }, domainId) =>
  policy.groups.length ? policyLink(domainId, version) : "None";

const fallbackNote = ({ fallback }) =>
  h(
    "p",
    { class: "callout warning" },
    h("strong", {}, "It is not watched live,"),
    " so a change may wait for the next scan. Its agent says: ",
    untrusted(fallback),
  );

const howWatched = ({ is_live: isLive, fallback }) =>
  isLive ? "Live, as of its last scan" : fallback ? "It has fallen back to scans" : "By scans";

const setupFacts = (setup, domainId) =>
  facts(
    ["Watched", howWatched(setup)],
    ["Policy", policyOf(setup, domainId)],
    ["Local additions", setup.local.groups.length ? setup.local.groups.map(watchGroup) : "None"],
    ["Local lines", setup.local.lines && untrusted(setup.local.lines.join(", ") || "Of no file")],
    ...Object.entries(setup.local.limits).map(([name, value]) => [h("code", {}, untrusted(name)), number(value)]),
    ["Root", setup.root !== "/" && setup.root && untrusted(setup.root)],
    ...setup.own.filter((each) => each.is_watched).map((each) => ["Passed over as its own", untrusted(each.path)]),
    [setup.is_live ? "Full scan" : "Interval", setup.interval_seconds && `Every ${duration(setup.interval_seconds)}`],
  );

function watchGroup({ watches, exclude }) {
  const watch = ([view, path]) => h("div", {}, untrusted(path), VIEWS[view] && ` (${VIEWS[view]})`);
  const globs = exclude.map((glob) => h("div", {}, untrusted(glob)));
  return h(
    "div",
    { class: "paths" },
    h("div", { class: "clamped" }, watches.map(watch)),
    globs.length > 0 && h("details", {}, h("summary", {}, `with ${count(globs.length, "exclusion")}`), globs),
  );
}

function row(scan, domainId) {
  const { setup, began, ended } = scan;
  const state = (digest) => (/^0+$/.test(digest) ? "empty" : h("code", { title: digest }, digest.slice(0, DIGITS)));
  return h(
    "tr",
    {},
    h(
      "td",
      {},
      h(
        "div",
        { class: "line" },
        timestamp(scan.finished_at),
        OUTCOMES[scan.outcome] && badge(...OUTCOMES[scan.outcome]),
        scan.scans > 1 && h("span", { class: "small" }, `and ${count(scan.scans - 1, "earlier scan")}`),
      ),
    ),
    h("td", { class: "optional" }, setup && [policyOf(setup, domainId), setup.local.groups.length > 0 && " + local"]),
    h("td", { class: "figure" }, number(scan.files)),
    h("td", { class: "figure optional" }, number(scan.unreadable)),
    h("td", { class: "figure" }, number(scan.changed)),
    h("td", { class: "extra muted" }, state(began), began === ended ? " unchanged" : [" → ", state(ended)]),
  );
}
