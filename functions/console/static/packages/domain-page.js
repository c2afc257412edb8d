// A page about the packages of one Domain.

import { viewableDomains } from "../api/access.js";
import { inPlaceOf } from "../start/first-steps.js";
import { fill, h, heading } from "../ui/dom.js";
import { filter, filterGroup, refreshButton } from "../ui/filters.js";
import { violationsClosed } from "../ui/no-access.js";
import { place } from "../ui/router.js";
import { moveAmongRows } from "../ui/row-keys.js";

/** `render(domainId)` gives the content. Packages are shown to those who may see the Domain's violations. */
export function domainPage(title, controls, signal, render) {
  const { view, parameters } = place();
  const domainId = parameters.domain_id || viewableDomains()[0]?.[0];
  const root = h("div", { class: "view", onkeydown: (event) => moveAmongRows(root, event) });
  const closed = violationsClosed(view, domainId);
  if (closed) return fill(root, heading(title), inPlaceOf(closed, signal));
  const choices = filterGroup(controls, filter("Domain", "domain_id", viewableDomains(), domainId), refreshButton());
  return fill(root, heading(title, choices), render(domainId));
}
