// Telling whoever looks at incidents that messages about them do not arrive, or that a source cannot be read.

import { mayConfigure } from "../api/access.js";
import { Listing } from "../api/api.js";
import { fill, h } from "../ui/dom.js";
import { count, number, roughly } from "../ui/format.js";
import { link } from "../ui/router.js";
import { untrusted } from "../ui/text.js";

const MOST_NAMED = 3;

const isTroubled = ({ failing, lagging, problem }) => failing > 0 || lagging || problem;
const hasFailingSource = (status) => status.failing_sources > 0;

/** It takes no room while all is well. */
export function failureWarning(domainId, signal) {
  const shown = h("section", { class: "stack warnings", "aria-label": "Notifications" });
  new Listing("/v1/notification-status", { domain_id: domainId }, signal)
    .more(Infinity)
    .then((domains) => [
      lines(domains.filter(isTroubled), line, "Notifications also fail or are late"),
      lines(domains.filter(hasFailingSource), sourcesLine, "Sources also fail"),
    ])
    .catch(() => h("p", { class: "small" }, "Could not check whether notifications arrive."))
    .then((content) => fill(shown, content));
  return shown;
}

function lines(domains, lineOf, alsoSo) {
  const others = domains.length - MOST_NAMED;
  return [
    domains.slice(0, MOST_NAMED).map(lineOf),
    others > 0 && h("p", { class: "small" }, `${alsoSo} in ${count(others, "other Domain")}.`),
  ];
}

const sourcesLine = ({ domain_id: id, domain_slug: slug, failing_sources: failing }) =>
  h(
    "div",
    { class: "callout danger line" },
    h("strong", {}, `${count(failing, "source is", "sources are")} failing in ${slug}`),
    h("span", {}, "Upgrades may go unchecked."),
    h("a", { href: link("sources", { domain_id: id }), class: "last" }, "Show the sources"),
  );

function line(status) {
  const { domain_id: id, domain_slug: slug, destinations, failing, waiting, lost, lagging, problem } = status;
  const details = [
    problem && untrusted(problem),
    failing > 0 && `${number(failing)} of ${count(destinations, "destination")}`,
    lagging && `${roughly(status.lag_seconds)} behind`,
    waiting > 0 && `${count(waiting, "message")} waiting`,
    lost > 0 && `${number(lost)} lost`,
  ].filter(Boolean);
  return h(
    "div",
    { class: "callout danger line" },
    h("strong", {}, `Notifications are ${failing || problem ? "failing" : "late"} in ${slug}`),
    h(
      "span",
      {},
      details.map((detail, index) => [index > 0 && "; ", detail]),
    ),
    mayConfigure(id)
      ? h("a", { href: link("destinations", { scope: id }), class: "last" }, "Show the destinations")
      : h("span", { class: "last" }, "Tell the Domain's admin"),
  );
}
