// What stands in for content: loading, nothing to show, and failure.

import { me } from "../api/access.js";
import { signIn } from "../api/auth.js";
import { button, fill, h } from "./dom.js";
import { Problem } from "../api/http.js";
import { confirmAccess } from "./lost-access.js";
import { lengthBefore } from "./position.js";
import { untrusted } from "./text.js";

const TITLES = {
  sign_in_not_provisioned: "Sign-in is not configured",
  sign_in_failed: "Signing in failed",
  unreachable: "The service cannot be reached",
  invalid_period: "The time range is not valid",
  invalid_policy: "This cannot be saved",
  destinations_damaged: "The stored destinations are damaged",
  400: "The request was refused",
  403: "You do not have access",
  404: "Not found",
  409: "That is not possible",
  429: "Too many requests",
  501: "The service is not fully configured",
};

export const loading = (what) => h("p", { class: "state loading", role: "status" }, `Loading ${what}…`);

export const empty = (title, ...advice) =>
  h(
    "div",
    { class: "state" },
    h("strong", {}, title),
    advice.filter(Boolean).map((each) => h("p", {}, each)),
  );

export function failed(problem, retry) {
  if (!(problem instanceof Problem)) reportError(problem);
  const title = TITLES[problem.code] ?? TITLES[problem.status] ?? "Something went wrong";
  const detail = problem.message.replace(/^[a-z](?=[a-z']* )/, (first) => first.toUpperCase());
  const shown = h(
    "div",
    { class: "state failed", role: "alert" },
    h("strong", {}, title),
    h("p", {}, untrusted(detail)),
    problem.status === 403 && howToBeGranted(),
    problem.correlationId && h("p", { class: "small" }, "Correlation id ", h("code", {}, problem.correlationId)),
  );
  if (problem.code === "sign_in_failed") shown.append(signInButton("Sign in again", { prompt: "login" }));
  else if (retry && problem.code !== "invalid_period") shown.append(button("Try again", retry));
  return shown;
}

export const howToBeGranted = () =>
  me() &&
  h(
    "p",
    { class: "small" },
    "An admin can grant a role to your identity id, ",
    h("code", { class: "copyable" }, me().identity_id),
  );

export function signInButton(label, parameters) {
  const leave = () => signIn(parameters).catch((problem) => fill(outcome, failed(problem)));
  const outcome = h("div", {});
  return h("div", {}, button(label, leave, { class: "primary" }), outcome);
}

/** Fill `element` with what `produce()` comes to, showing the wait, and a failure with a way to try again. */
export function load(element, what, signal, produce) {
  const attempt = async () => {
    if (element.contains(document.activeElement)) keepFocus(element);
    fill(element, loading(what));
    try {
      const content = await produce();
      if (!signal.aborted) fill(element, content);
    } catch (problem) {
      // The service answers "not found" for what one may not see.
      if (!signal.aborted && [403, 404].includes(problem.status)) await confirmAccess().catch(() => {});
      if (!signal.aborted) fill(element, failed(problem, attempt));
    }
  };
  attempt();
  return element;
}

/** The foot of a list. `more()` reads and shows its next part. Call its `refresh()` after reading on in another way. */
export function moreButton(listing, describe, more) {
  const foot = h("div", { class: "foot" });
  let busy = false;
  const show = (problem) => {
    if (foot.contains(document.activeElement)) keepFocus(foot);
    fill(foot, h("span", {}, describe()), !listing.done && button("Load more", next), problem && failed(problem));
    return foot;
  };
  const readOn = async (length) => {
    if (busy) return;
    busy = true;
    foot.querySelector("button").textContent = "Loading…";
    try {
      do await more();
      while (!listing.done && listing.items.length < length);
      show();
    } catch (problem) {
      if (!listing.signal.aborted) show(problem);
    }
    busy = false;
  };
  const next = () => readOn(0);
  const before = lengthBefore(listing);
  show();
  if (!listing.done && listing.items.length < before) readOn(before);
  return Object.assign(foot, { refresh: show });
}

/** For when the focused element is about to go, which would send the keyboard back to the top of the page. */
function keepFocus(container) {
  container.tabIndex = -1;
  container.focus({ preventScroll: true });
}
