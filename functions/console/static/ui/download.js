// Handing the browser a file to save.

import { h } from "./dom.js";

const DOWNLOAD_MILLISECONDS = 60_000;

export function save(name, parts, type) {
  const url = URL.createObjectURL(new Blob(parts, { type }));
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), DOWNLOAD_MILLISECONDS);
}
