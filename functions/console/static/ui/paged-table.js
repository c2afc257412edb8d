// A list from the service as a table, which grows as its pages are read.

import { h, table } from "./dom.js";
import { count } from "./format.js";
import { moreButton } from "./states.js";

/**
 * Reads the first page. Resolves to the table and its foot, or to null if the list is empty.
 * `noun` names an item, and `order` tells which are on show while there are more.
 */
export async function pagedTable(listing, { label, columns, row, noun, plural, order }) {
  const body = h("tbody", {});
  const more = async () => body.append(...(await listing.more()).slice(body.rows.length).map(row));
  await more();
  if (!listing.items.length) return null;
  const describe = () => count(listing.items.length, noun, plural) + (listing.done ? "" : ` so far, ${order}`);
  return [h("div", { class: "scroll" }, table(label, columns, body)), moreButton(listing, describe, more)];
}
