// The page that incidents and violations share: filters, search and export, above whatever matches.

import { viewableDomains } from "../api/access.js";
import { firstSteps, inPlaceOf } from "../start/first-steps.js";
import { exportButton } from "../triage/export.js";
import { repeatsFilter, unitOf } from "../triage/repeats.js";
import { fill, h, heading } from "../ui/dom.js";
import { chip, filter, filterGroup, refreshButton, searchForm, statusFilter } from "../ui/filters.js";
import { CHANGES, count, handle, KINDS, shortId } from "../ui/format.js";
import { nodeLink, nodeName, nodeOf } from "../ui/names.js";
import { violationsClosed } from "../ui/no-access.js";
import { link, linkWith } from "../ui/router.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { idSuffix, whichHost } from "./hosts.js";
import { periodChoice, periodFilters, periodForm } from "./period.js";
import { looksLikePartOfDigest, readingsOf } from "./readings.js";

const MOST_OFFERED = 10;

/**
 * `render({root, filters, nothing, onRows})` gives the content. `filters` are the API's, `nothing()` says why the list
 * is empty, and `onRows(rows)` takes the first rows or groups, which name the node that the URL gives only by id.
 * `arrangement` is the view's own choice of how to show what matches, if it has one.
 */
export function searchPage({ view, title, parameters, arrangement, signal }, render) {
  const root = h("div", { class: "view" });
  const closed = violationsClosed(view, parameters.domain_id);
  if (closed) return fill(root, heading(title), inPlaceOf(closed, signal));

  const { domain_id, project_id, node_id, kind, change, group, finding_id, approval_id } = parameters;
  const status = parameters.status || "open";
  const text = parameters.q?.trim();
  const node = node_id && h("span", { class: "node" }, shortId(node_id));
  const onRows = ([first]) => node && first && fill(node, nodeName(first.nodes?.[0] ?? nodeOf(first)));
  const exporting = h("div", { class: "export" });

  const content = load(h("div", { class: "view" }), title.toLowerCase(), signal, async () => {
    const chosen = { domain_id, project_id, node_id, kind, change, group, finding_id, approval_id };
    const filters = { ...chosen, ...periodFilters(parameters) };
    if (status !== "any") filters.status = status;
    const readings = text ? await readingsOf(text, domain_id, signal) : [];
    const reading = readings.find(({ as }) => as === parameters.as) ?? readings[0];
    const hosts = reading?.nodes?.filter(({ id }) => !node_id || id === node_id.toLowerCase());
    if (hosts && hosts.length !== 1) return [meaning(reading, readings), whichHost(reading.nodes, "node_id")];
    Object.assign(filters, reading?.filters, hosts && { node_id: hosts[0].id });
    // The list, its counters, the chart and the export all get these filters, so they count the same thing.
    // A handle names one report, which folding could hide behind another.
    if (parameters.repeats !== "each" && !filters.id_suffix) filters.repeats = "fold";
    fill(exporting, exportButton(filters, signal));
    const nothing = () => nothingFound(view, filters, reading);
    return [reading && meaning(reading, readings, hosts?.[0]), render({ root, filters, nothing, onRows })];
  });

  // Whoever has a handle wants that violation, whatever has been decided on it.
  const search = (q) => ({
    q,
    as: "",
    ...(text && { node_id: "" }),
    ...(idSuffix(q) && !parameters.status && { status: "any" }),
  });
  const choices = filterGroup(
    node && chip("node", "node_id", node),
    project_id && chip("project", "project_id", shortId(project_id)),
    group && chip("group", "group", shortId(group)),
    finding_id && chip("finding", "finding_id", handle(finding_id)),
    approval_id && chip("approval", "approval_id", handle(approval_id)),
    statusFilter(status),
    filter("Domain", "domain_id", [["", "All"], ...viewableDomains()], domain_id),
    filter("Kind", "kind", [["", "All"], ...Object.entries(KINDS)], kind),
    filter("Change", "change", [["", "All"], ...Object.entries(CHANGES)], change),
    refreshButton(),
  );
  const bar = h(
    "div",
    { class: "search-bar" },
    searchForm("Path, digest, host or handle", text, search),
    periodChoice(parameters),
    arrangement,
    repeatsFilter(parameters),
    exporting,
    periodForm(parameters),
  );
  return fill(root, heading(title, choices), firstSteps(signal), bar, content);
}

/** How the text was understood, and how else it could be. */
function meaning(reading, readings, host) {
  const others = readings
    .filter((each) => each !== reading)
    .map(({ as, title }) => [" ", h("a", { href: linkWith({ as }) }, `Search by ${title} instead`), "."]);
  const which = host && [": ", nodeLink(host), ` in ${host.domain_slug}`];
  return h("p", { class: "small meaning" }, `Searching by ${reading.title}`, which, ".", others);
}

function nothingFound(view, filters, reading) {
  const { status, repeats, ...others } = filters;
  if (!Object.values(others).some(Boolean)) {
    const where = `In the ${count(viewableDomains().length, "Domain")} that you can see.`;
    return empty(status ? `No ${status} ${unitOf(filters)}s` : `No ${unitOf(filters)}s`, where);
  }
  const advice = [
    reading?.near?.length > 0 && hostAdvice(reading.near),
    reading?.as === "path" && pathAdvice(filters.artifact_id),
    status && h("a", { href: linkWith({ status: "any" }) }, "Look in every status"),
    h("a", { href: link(view) }, "Clear the filters"),
  ];
  return empty("Nothing matches these filters", ...advice);
}

function hostAdvice(nodes) {
  const offer = (node) => [" ", h("a", { href: linkWith({ q: node.name, as: "" }) }, nodeName(node))];
  const more = nodes.length > MOST_OFFERED && " …";
  return ["Hosts with that in their name:", nodes.slice(0, MOST_OFFERED).map(offer), more];
}

function pathAdvice(text) {
  if (looksLikePartOfDigest(text)) return "To search by a digest, give at least its first 8 characters.";
  const prefix = h("a", { href: linkWith({ q: `${text}*`, as: "" }) }, untrusted(`${text}*`));
  return ["A host's name or a path must be whole. For paths that begin like this, search for ", prefix];
}
