// A policy's text with its line numbers, and how two texts differ.

import { h } from "../ui/dom.js";
import { untrusted } from "../ui/text.js";

const CONTEXT_LINES = 2;
const MOST_PAIRS = 4_000_000; // of lines to compare; beyond it, all between the first and last change counts as replaced
const SIGNS = { ins: "+", del: "−" };

const linesOf = (text) => text.replace(/\n$/, "").split("\n");
const block = (label, lines) => h("div", { class: "toml", role: "group", "aria-label": label, tabindex: 0 }, lines);

function line({ tag = "div", number, text }) {
  const [, indent, rest] = /^([ \t]*)(.*)$/s.exec(text);
  const about = { "data-margin": SIGNS[tag] ?? number, class: rest.startsWith("#") && tag === "div" && "muted" };
  return h(tag, about, h("span", {}, indent, untrusted(rest)));
}

export const numberedText = (text) =>
  block(
    "Text",
    linesOf(text).map((each, index) => line({ number: index + 1, text: each })),
  );

export function difference(before, after) {
  const all = aligned(linesOf(before), linesOf(after));
  const isChanged = ({ tag }) => tag;
  const last = all.findLastIndex(isChanged);
  if (last < 0) return h("p", { class: "muted" }, "No line differs.");
  const isNear = (index) => all.slice(Math.max(index - CONTEXT_LINES, 0), index + CONTEXT_LINES + 1).some(isChanged);
  // A section's header says which hosts a change is for, however far above it stands.
  const isShown = (index) => isNear(index) || (index < last && /^\s*\[/.test(all[index].text));
  const gap = (index) => index > 0 && isShown(index - 1) && line({ number: "⋯", text: "" });
  return block(
    "Changed lines",
    all.map((each, index) => (isShown(index) ? line(each) : gap(index))),
  );
}

/** The lines of both in order, by a longest common subsequence. A line of only one has a tag. */
function aligned(old, now) {
  let [start, tail] = [0, 0];
  const shorter = Math.min(old.length, now.length);
  while (start < shorter && old[start] === now[start]) start += 1;
  while (start + tail < shorter && old.at(-1 - tail) === now.at(-1 - tail)) tail += 1;
  const [rows, columns] = [old.length - start - tail, now.length - start - tail];
  const common = rows * columns <= MOST_PAIRS ? Array.from({ length: rows }, () => new Uint16Array(columns)) : [];
  const after = (i, j) => common[i]?.[j] ?? 0; // how many lines they share from there on
  const same = (i, j) => old[start + i] === now[start + j];
  for (let i = common.length - 1; i >= 0; i -= 1)
    for (let j = columns - 1; j >= 0; j -= 1)
      common[i][j] = same(i, j) ? after(i + 1, j + 1) + 1 : Math.max(after(i + 1, j), after(i, j + 1));

  const kept = (index) => ({ number: index + 1, text: now[index] });
  const lines = Array.from({ length: start }, (_, index) => kept(index));
  for (let [i, j] = [0, 0]; i < rows || j < columns; ) {
    if (i < rows && j < columns && same(i, j)) {
      lines.push(kept(start + j));
      [i, j] = [i + 1, j + 1];
    } else if (j === columns || (i < rows && after(i + 1, j) >= after(i, j + 1))) {
      lines.push({ tag: "del", text: old[start + i++] });
    } else {
      lines.push({ tag: "ins", text: now[start + j++] });
    }
  }
  return lines.concat(Array.from({ length: tail }, (_, index) => kept(start + columns + index)));
}
