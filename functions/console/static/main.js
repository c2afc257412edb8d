// Starting the console: sign in, then show the place that the URL names.

import { get } from "./api.js";
import { auditView } from "./audit-view.js";
import { finishSignIn, hasSignedOut, signInUnasked, signOut, token } from "./auth.js";
import { pack, unpack } from "./carry.js";
import { resumeDecision } from "./decision.js";
import { loadDomains } from "./directory.js";
import { button, fill, h, heading } from "./dom.js";
import { refreshAges } from "./format.js";
import { incidentsView } from "./incidents-view.js";
import { start } from "./router.js";
import { failed, signInButton } from "./states.js";
import { violationView } from "./violation-view.js";
import { violationsView } from "./violations-view.js";

const VIEWS = {
  incidents: { title: "Incidents", section: "incidents", render: incidentsView },
  violations: { title: "Violations", section: "violations", render: violationsView },
  violation: { title: "Violation", section: "violations", render: violationView },
  audit: { title: "Audit", section: "audit", render: auditView },
  unknown: { title: "Not found", render: () => h("div", { class: "view" }, heading("There is no such page")) },
};

async function enter() {
  await finishSignIn().finally(unpack);
  if (!token()) {
    if (hasSignedOut()) return gate("You are signed out", signInButton("Sign in"));
    // Whoever pressed Back at the issuer would be sent straight there again.
    const [{ type }] = performance.getEntriesByType("navigation");
    if (type === "back_forward") return gate("You are not signed in", signInButton("Sign in"));
    await signInUnasked();
  }
  const [{ identity_id: identity }] = await Promise.all([get("/v1/whoami"), loadDomains()]);
  const who = h("code", { title: "Your identity id" }, identity);
  fill(document.getElementById("account"), who, button("Sign out", signOut, { class: "quiet" }));
  document.querySelector("nav").hidden = false;
  start(VIEWS);
  resumeDecision();
}

function gate(title, ...content) {
  fill(document.querySelector("main"), h("div", { class: "panel gate" }, heading(title), content));
  document.querySelector("h1").focus();
}

function reload() {
  pack();
  location.reload();
}

document.getElementById("skip").addEventListener("click", () => document.querySelector("h1")?.focus());
// A page from the back-forward cache may be halfway out to the issuer, or signed out since.
addEventListener("pageshow", (event) => event.persisted && location.reload());
setInterval(refreshAges, 30_000);

enter().catch((problem) => {
  const canGoOn = problem.code === "sign_in_failed" && token();
  gate(
    "The console cannot start",
    failed(problem, reload),
    canGoOn && button("Go on as before", reload, { class: "quiet" }),
  );
});
