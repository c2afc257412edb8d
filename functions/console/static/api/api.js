// Calling the public API as whoever is signed in.

import { renewToken, signInAutomatically, token } from "./auth.js";
import { exchange, Problem } from "./http.js";

export const VIOLATIONS = "/v1/integrity-violations";
export const NODES = "/v1/fleet/nodes";

export async function get(path, query, signal) {
  const { body } = await request(path, { query, signal });
  if (body.incomplete && path.startsWith(VIOLATIONS))
    throw new Problem("the service could not decide on all rows, so this would have gaps");
  return body;
}

export const post = async (path, body, options) => (await request(path, { ...options, body })).body;

/** A refused token is renewed, or else leads to signing in again. A step-up challenge is left to the caller. */
export async function request(path, { query = {}, body, method = body ? "POST" : "GET", headers, ...options } = {}) {
  const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  for (let renewed = false; ; renewed = true) {
    const sent = token();
    if (!sent) await signInAutomatically();
    try {
      return await exchange(search ? `${path}?${search}` : path, {
        method,
        headers: { authorization: `Bearer ${sent}`, ...(body && { "content-type": "application/json" }), ...headers },
        body: body && JSON.stringify(body),
        ...options,
      });
    } catch (problem) {
      if (problem.status !== 401 || problem.acrValues) throw problem;
      if (!renewed && (await renewToken(sent))) continue;
      await signInAutomatically();
      throw problem;
    }
  }
}

/** A list, read bit by bit into `items`. */
export class Listing {
  items = [];
  done = false;
  lastPage;
  #cursor;
  #reading;

  constructor(path, query, signal) {
    Object.assign(this, { path, query, signal });
  }

  /** Read at least `wanted` more, if there are so many: a page may be short or empty while the list goes on. */
  async more(wanted = 1) {
    const goal = this.items.length + wanted;
    while (!this.done && this.items.length < goal) {
      // Callers that overlap share one request, or its page would be kept twice.
      await (this.#reading ??= this.nextPage()
        .then((page) => this.items.push(...page))
        .finally(() => (this.#reading = null)));
    }
    return this.items;
  }

  /** One page's items, which are not kept. After a failure, the same page is asked for again. */
  async nextPage() {
    this.lastPage = await get(this.path, { limit: 200, ...this.query, cursor: this.#cursor }, this.signal);
    this.#cursor = this.lastPage.next_cursor;
    this.done = !this.#cursor;
    return this.lastPage.items;
  }
}
