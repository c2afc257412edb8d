// Browsing a chain's entries. Filtering redraws only the list, so that a verdict above it stays.

import { domainName } from "../api/access.js";
import { Listing } from "../api/api.js";
import { badge, button, h, table } from "../ui/dom.js";
import { showEntry } from "./entry-dialog.js";
import { eventOf, outcomeBadge, REASONS, roleChange } from "./wording.js";
import { appliedWithOthers, choice } from "../ui/filters.js";
import { ago, count, timestamp, number, shortId } from "../ui/format.js";
import { nodeLink, person } from "../ui/names.js";
import { isId, note, place } from "../ui/router.js";
import { empty, load, moreButton } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { objectFilter, subjectFilter } from "./typed-filters.js";

const COLUMNS = [
  ["Entry", "figure"],
  ["Time", "optional"],
  ["Relation"],
  ["Object", "optional"],
  ["Subject", "optional"],
  ["Outcome"],
];
const TEXTS = {
  relation: "Relation",
  object_type: "Object type",
  object_id: "Object id or host",
  subject: "Subject's pseudonym",
  correlation_id: "Correlation id",
};
const TIMES = { from: "From (UTC)", to: "To (UTC)" };
const NAMES = [...Object.keys(TEXTS), "reason", ...Object.keys(TIMES)];

export function entriesPanel(chain, path, parameters, signal) {
  let divergent, reading;

  function list(values) {
    reading?.abort();
    reading = new AbortController();
    const wanted = AbortSignal.any([signal, reading.signal]);
    return load(h("div", {}), "entries", wanted, async () => {
      const subject = subjectFilter(values.subject);
      if (subject.instead) return subject.instead;
      const object = await objectFilter(values, chain, path, wanted);
      if (object.instead) return object.instead;
      const query = { ...queryOf(values), subject: "", ...subject.query, ...object.query, order: "desc", limit: 100 };
      const listing = new Listing(`${path}/entries`, query, wanted);
      const body = h("tbody", {});
      const more = async () => {
        body.append(
          ...(await listing.more()).slice(body.rows.length).map((entry) => row(entry, divergent, path, signal)),
        );
      };
      await more();
      if (!listing.items.length) return [object.meaning, object.nothing || subject.nothing || empty("No entries match")];
      const describe = () =>
        count(listing.items.length, "entry", "entries") + (listing.done ? "" : " so far, newest first");
      return [
        object.meaning,
        h("div", { class: "scroll entries" }, table("Entries", COLUMNS, body)),
        moreButton(listing, describe, more),
      ];
    });
  }

  let shown = list(parameters);
  const reread = () => shown.replaceWith((shown = list(place().parameters)));
  const form = filterForm(parameters, (values) => {
    note(values);
    reread();
  });
  return {
    element: h("section", { class: "panel", "aria-label": "Entries" }, form, shown),
    markDivergent(seq) {
      if (seq === divergent) return;
      divergent = seq;
      reread(); // the rows on show may be from before the change
    },
  };
}

/** Both ends are inclusive, so `to` takes in its whole minute. */
function queryOf(values) {
  const { from, to, ...others } = Object.fromEntries(NAMES.map((name) => [name, values[name]]));
  return { ...others, from: from && `${from}:00Z`, to: to && `${to}:59.999999Z` };
}

function filterForm(values, apply) {
  const input =
    (type) =>
    ([name, label]) =>
      h(
        "label",
        { class: "field" },
        label,
        h("input", { type, name, value: values[name], spellcheck: "false", autocomplete: "off" }),
      );
  const typed = () => Object.fromEntries(NAMES.map((name) => [name, form.elements[name].value.trim()]));
  const onsubmit = (event) => {
    event.preventDefault();
    apply(typed());
  };
  const clear = () => {
    for (const name of NAMES) form.elements[name].value = "";
    form.requestSubmit();
  };
  const form = h(
    "form",
    { class: "entry-filters", "aria-label": "Filter entries", onsubmit },
    Object.entries(TEXTS).map(input("text")),
    choice("Reason", "reason", [["", "Any"], ...Object.entries(REASONS)], values.reason ?? ""),
    Object.entries(TIMES).map(input("datetime-local")),
    h("div", { class: "line" }, h("button", {}, "Filter"), button("Clear", clear, { class: "quiet" })),
  );
  return appliedWithOthers(form, typed);
}

function row(entry, divergent, path, signal) {
  const { seq } = entry;
  const open = button(number(seq), () => showEntry(path, seq, signal), { class: "link", "aria-label": `Entry ${seq}` });
  return h(
    "tr",
    { class: seq === divergent && "divergent" },
    h("td", { class: "figure" }, open),
    h("td", { class: "optional muted" }, timestamp(entry.occurred_at)),
    h(
      "td",
      { class: "lead" },
      untrusted(entry.relation),
      " ",
      seq === divergent && badge("Diverges here", "divergence"),
      h("div", { class: "small role" }, eventOf(entry), roleChange(entry, { brief: true })),
      h("div", { class: "small narrow" }, objectName(entry)),
      h("div", { class: "small narrow by" }, ago(entry.occurred_at), " · ", person(entry.subject, { brief: true })),
    ),
    h("td", { class: "optional" }, objectName(entry)),
    h("td", { class: "optional" }, h("div", { class: "by" }, person(entry.subject, { brief: true }))),
    h("td", {}, outcomeBadge(entry)),
  );
}

function objectName({ object, domain_id }) {
  const named = (name) => h("div", { class: "object" }, untrusted(object.type), " ", name);
  if (object.name) return named(nodeLink({ ...object, domain_id }));
  const name = object.type === "domain" ? domainName(object.id) : object.id;
  return named(isId(name) ? shortId(name) : untrusted(name));
}
