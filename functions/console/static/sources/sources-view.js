// The repositories whose signed packages a Domain trusts, and whether they can be read.

import { approvalDomains, mayConfigure, maySeeApprovals } from "../api/access.js";
import { get } from "../api/api.js";
import { pause } from "../api/http.js";
import { inPlaceOf } from "../start/first-steps.js";
import { badge, button, facts, fill, h, heading } from "../ui/dom.js";
import { filter, filterGroup, refreshButton } from "../ui/filters.js";
import { ago, count, timestamp } from "../ui/format.js";
import { noAccess } from "../ui/no-access.js";
import { isId } from "../ui/router.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { addSource, removeSource } from "./dialogs.js";
import { sourceName, sourcesPath } from "./source.js";

const STATES = { new: ["Not checked yet"], working: ["Working", "ok"], failing: ["Failing", "failing"] };
const PATIENCE = { looks: 120, milliseconds: 1000 };

export function sourcesView({ domain_id: named }, signal) {
  const domainId = named || approvalDomains()[0]?.[0];
  if (!isId(domainId) || !maySeeApprovals(domainId)) {
    const closed = noAccess("To see a Domain's sources, ask for the role viewer, responder, auditor or admin on it.");
    return h("div", { class: "view" }, heading("Sources"), inPlaceOf(closed, signal));
  }
  const list = load(h("div", { class: "view" }), "sources", signal, async () => {
    const { items } = await get(sourcesPath(domainId), {}, signal);
    const isWell = (source) => source.state !== "failing";
    if (items.length) return items.toSorted((a, b) => isWell(a) - isWell(b)).map((source) => card(source, signal));
    return h("div", { class: "panel" }, empty("No sources", "Until there is one, every upgrade is a finding."));
  });
  const controls = filterGroup(
    filter("Domain", "domain_id", approvalDomains(), domainId),
    refreshButton(),
    mayConfigure(domainId) && button("Add…", () => addSource({ domainId }), { id: "add", class: "primary" }),
  );
  const about = h(
    "p",
    { class: "muted" },
    "A source is a signed repository of packages. An upgrade that its packages explain needs nobody.",
    !mayConfigure(domainId) && " Adding or removing one needs the role admin.",
  );
  return h("div", { class: "view" }, heading("Sources", controls), about, list);
}

/** That of a new source waits for its first check, so that a wrong key or address is seen by whoever typed it. */
function card(source, signal) {
  const { id, domain_id: domainId } = source;
  const [state, details] = [h("span", { "aria-live": "polite" }), h("div", { class: "stack" })];
  const show = (now) => {
    fill(state, badge(...(STATES[now.state] ?? [now.state])));
    fill(details, detailsOf(now));
  };

  async function awaitCheck(now) {
    for (let look = 0; now.state === "new" && look < PATIENCE.looks && !signal.aborted; look += 1) {
      await pause(PATIENCE.milliseconds, signal);
      now = await get(`${sourcesPath(domainId)}/${id}`, {}, signal).catch(() => now);
    }
    show(now);
  }

  show(source);
  if (source.state === "new") awaitCheck(source);
  const name = sourceName(source);
  return h(
    "section",
    { class: "panel padded", "aria-label": name },
    h(
      "header",
      {},
      h("h2", { class: "line" }, untrusted(name), state),
      mayConfigure(domainId) && button("Remove…", () => removeSource({ domainId, id, name })),
    ),
    details,
  );
}

const detailsOf = (source) => [
  source.error && h("p", { class: "callout danger" }, untrusted(source.error)),
  facts(
    ["Type", source.type],
    ["Began to fail", source.failing_since && ago(source.failing_since)],
    ["Last check", source.checked_at && ago(source.checked_at)],
    ["Index dated", source.index_date && timestamp(source.index_date)],
    ["Vouched for", count(source.package_count, "package")],
    ["Keys", h("details", {}, h("summary", {}, count(source.keys.length, "key")), source.keys.map(key))],
    ["Added", timestamp(source.created_at)],
    ["Id", h("code", {}, source.id)],
  ),
];

const key = ({ fingerprint, user_id: name, expires_at: end }) =>
  h(
    "div",
    {},
    h("code", {}, fingerprint),
    h("div", { class: "small" }, name && untrusted(name), end && [" until ", timestamp(end)]),
  );
