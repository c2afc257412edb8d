// What the pages that mention sources share.

import { domainName, mayConfigure } from "../api/access.js";
import { h } from "../ui/dom.js";
import { link } from "../ui/router.js";

export const sourcesPath = (domainId) => `/v1/domains/${domainId}/sources`;

/** As in a line of sources.list. */
export const sourceName = ({ url, suite, components }) => [url, suite, ...components].filter(Boolean).join(" ");

/** For when packages went unchecked for want of a source. */
export const noSourceNote = (domainId) =>
  h(
    "div",
    { class: "callout warning line" },
    h("strong", {}, `Packages in ${domainName(domainId)} had no source to be checked against`),
    h("span", {}, "Once there is one, what it explains is resolved."),
    mayConfigure(domainId)
      ? h("a", { href: link("sources", { domain_id: domainId }), class: "last" }, "Add a source")
      : h("span", { class: "last" }, "Ask the Domain's admin to add one"),
  );
