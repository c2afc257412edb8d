// A finding that stands for a whole package, as a sentence.

import { noSourceNote } from "../sources/source.js";
import { isAllPackages, packageVerb } from "../triage/change.js";
import { h } from "../ui/dom.js";
import { untrusted } from "../ui/text.js";

const WHY = {
  installed: "A new package needs a decision, unless an upgrade or an approval explains it.",
  removed: "A removal needs a decision, unless an upgrade explains it.",
  downgraded: "An older version may bring back a flaw that was fixed.",
  unknown_version: "No source has this version.",
  no_source: "It could not be checked.",
  unchecked: "It could not be checked. This is resolved by itself once a source explains it.",
};

/** For a violation or a group. */
export function packageSentence(item) {
  const { change, observed_attributes: about, expected_attributes: earlier } = item;
  const reason = about.error && [" The reason: ", untrusted(about.error)];
  if (isAllPackages(item)) return [h("p", { class: "big" }, "The packages could not be checked."), h("p", {}, reason)];
  const verb = packageVerb(item);
  const from = earlier?.package_version && [" from ", untrusted(earlier.package_version)];
  const version = untrusted(about.package_version);
  return [
    h(
      "p",
      { class: "big" },
      untrusted(about.package),
      change === "modified" ? [` was ${verb}`, from, " to ", version, "."] : [" ", version, ` was ${verb}.`],
    ),
    h("p", {}, WHY[about.verdict], reason),
  ];
}

/** A note for each Domain in which one of these violations or groups was raised for want of a source. */
export function noSourceNotes(items) {
  const wanting = items.filter((item) => item.observed_attributes?.verdict === "no_source");
  return [...new Set(wanting.map((item) => item.domain_id))].map(noSourceNote);
}
