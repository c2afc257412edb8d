// What a violation or a group says has changed, in the words of the command's change_words.py.

import { badge, h } from "../ui/dom.js";
import { digestOf, KINDS } from "../ui/format.js";
import { untrusted } from "../ui/text.js";

const ACCESS = ["mode", "owner", "group", "capabilities"];
const SPECIAL_BITS = { SETUID: 0o4000, SETGID: 0o2000 };
const LABELS = { link_target: "target" };
const ABOUT_A_PACKAGE = {
  installed: "",
  removed: "",
  downgraded: "",
  no_source: "not checked",
  unchecked: "not checked",
  unknown_version: "in no source",
};
const PACKAGE_VERBS = { added: "installed", removed: "removed" };

const sides = (item) => [item.expected_attributes ?? {}, item.observed_attributes ?? {}];
const unusualType = ({ type }) => type !== "file" && type;
const joined = (separator, ...parts) => parts.filter(Boolean).join(separator);
const spaced = (...words) => joined(" ", ...words);

export const attributeText = (value) => (value === "" ? "none" : String(value));

/** Whether a finding stands for a whole package. Any agent may name an artifact, but none can give a verdict. */
export const isPackage = (item) => Object.hasOwn(ABOUT_A_PACKAGE, item.observed_attributes?.verdict);

/** The service failed to judge the host at all. */
export const isAllPackages = (item) => item.observed_attributes?.package === "*";

/** Whether it says that a host's scans are in doubt. */
export const isScan = (item) => Boolean(item.observed_attributes?.verdict?.startsWith("scan_"));

/** Only then is its digest one of content. That of the others just tells findings apart. */
export const isAboutFile = (item) => !isPackage(item) && !isScan(item);

export const kindOf = (item) => (isPackage(item) ? "Package" : isScan(item) ? "Scan" : KINDS[item.kind]);

export const packageVerb = ({ change, observed_attributes: { verdict } }) =>
  PACKAGE_VERBS[change] ?? (verdict === "downgraded" ? "downgraded" : "upgraded");

/** What a verdict has against a file. */
export const aboutFile = (verdict, name) =>
  ({
    differs: `not as in ${name || "a package"}`,
    unlisted: `not part of ${name || "a package"}`,
    restored: `edits undone by ${name || "a package"}`,
    unexplained: `not made by ${name || "a package"}`,
    unowned: "in no package",
    preload: "there at the first scan",
  })[verdict];

/** Such as "content, mode 0755 → 4755". It holds a host's text. */
function changeText(item) {
  if (isPackage(item)) return packageText(item);
  const [, after] = sides(item);
  if (isScan(item)) return after.error;
  return joined("; ", fileText(item), aboutFile(after.verdict, spaced(after.package, after.package_version)));
}

function packageText(item) {
  const [{ package_version: earlier }, after] = sides(item);
  if (isAllPackages(item)) return spaced("packages not checked:", after.error);
  const moved = spaced("package", packageVerb(item), !PACKAGE_VERBS[item.change] && earlier && `from ${earlier}`);
  const named = after.sensitive_paths && `changes ${String(after.sensitive_paths).replaceAll("\n", ", ")}`;
  const words = joined(", ", moved, after.privileged && "with new privileges", ABOUT_A_PACKAGE[after.verdict], named);
  return joined(": ", words, after.error);
}

function fileText(item) {
  const [before, after] = sides(item);
  if (item.change === "removed") return spaced("removed", unusualType(before));
  const difference = (name) =>
    spaced(LABELS[name] ?? name, name in before && attributeText(before[name]), "→", attributeText(after[name]));
  if (item.change === "unreadable") {
    const tells = (name) => name in before || name === "capabilities" || (name === "mode" && newBits(item).length > 0);
    const words = ["unreadable", ...differing(item).filter(tells).map(difference)].join(", ");
    return after.error ? `${words}: ${after.error}` : words;
  }
  if (item.change === "added") {
    const parts = [
      spaced("added", unusualType(after)),
      newBits(item).length > 0 && `mode ${after.mode}`,
      after.capabilities && `capabilities ${after.capabilities}`,
    ];
    return spaced(parts.filter(Boolean).join(", "), "link_target" in after && `→ ${after.link_target}`);
  }
  const parts = differing(item).map(difference);
  if (item.change === "attributes") return parts.join(", ") || "attributes";
  const digest = digestOf(item, "observed");
  if (!parts.length || item.same_edit || (digest && digest !== digestOf(item, "expected"))) parts.unshift("content");
  return parts.join(", ");
}

/** A value whose earlier one is not known, as in a group whose members disagree on it, counts as new. */
function differing(item) {
  const [before, after] = sides(item);
  // An entry without a digest names its type even if that is as it was.
  const typeTells = "type" in before || (unusualType(after) && !("link_target" in after));
  const names = [...(typeTells ? ["type"] : []), ...ACCESS, "link_target"];
  return names.filter((name) => name in after && after[name] !== before[name]);
}

function newBits(item) {
  const [before, after] = sides(item).map(({ mode = "0" }) => parseInt(mode, 8));
  const had = item.change === "added" ? 0 : before;
  return Object.keys(SPECIAL_BITS).filter((name) => after & ~had & SPECIAL_BITS[name]);
}

export const changeWords = (item) => h("span", { class: "change" }, untrusted(changeText(item)));

/** Badges, which a link's target cannot imitate. */
export const privilegeBadges = (item) => newBits(item).map((name) => badge(name, "privilege"));

/** For labels. It holds a host's text. */
export const changeLabel = (item) => [changeText(item), ...newBits(item)].join(", ");
