// Leading the admin of an empty installation from the first Domain to the first finding.

import { mayConfigure, me, viewableDomains } from "../api/access.js";
import { badge, button, fill, h } from "../ui/dom.js";
import { link, redraw } from "../ui/router.js";
import { failed, loading } from "../ui/states.js";
import { recall, remember } from "../ui/store.js";
import { hasViolations, readProgress, TRIAL_HOST } from "./progress.js";

const PAUSE_MILLISECONDS = 3000;
const MOST_LOOKS = 600; // half an hour, so that a forgotten tab falls quiet
const TRIAL = "~/tamperline-trial";
const SCAN = `tamperline scan --node-key-file ${TRIAL}/node.key --baseline ${TRIAL}/baseline.json --interval 7d`;

let progress;
let isOver = false;

/** A slug is safe in a shell. */
function steps({ slug = "acme", trialId }) {
  const node = `${TRIAL_HOST} --domain ${slug}`;
  return [
    {
      title: "Create a Domain",
      about:
        "A Domain holds one team's hosts. Use any name for it. Open a terminal that has the command: in the folder " +
        "where you ran make, “. .venv/bin/activate” puts it on your path.",
      commands: [`tamperline domains create ${slug}`],
    },
    {
      title: "Enrol a host",
      about: "Your own machine will do. It gets a key, with which it reports.",
      commands: [
        !trialId && `tamperline nodes add ${node}`,
        `mkdir -p ${TRIAL}/watched && rm -f ${TRIAL}/baseline.json`,
        `(umask 077; tamperline nodes key ${node} > ${TRIAL}/node.key)`,
      ],
    },
    {
      title: "Watch a file",
      about: "The first scan remembers what it finds, and reports nothing.",
      commands: [`echo good > ${TRIAL}/watched/tool`, `${SCAN} --path ${TRIAL}/watched`],
    },
    {
      title: "Change it, and get the first finding",
      about: "The next scan reports the change.",
      commands: [`echo changed > ${TRIAL}/watched/tool`, SCAN],
    },
  ];
}

const isFinished = () => Boolean(progress) && progress.done === steps(progress).length;

const commandBlock = (lines) =>
  h("pre", { class: "commands copyable" }, h("code", {}, lines.filter(Boolean).join("\n")));

/** A platform admin who has no Domain yet does not lack access. */
export const inPlaceOf = (noAccess, signal) => (!viewableDomains().length && firstSteps(signal)) || noAccess;

/** For a platform admin, until the first violation. */
export function firstSteps(signal) {
  const hasDomain = viewableDomains().length > 0;
  if (!mayConfigure("platform") || ((isOver || recall("first-steps-closed")) && hasDomain)) return null;
  const panel = h("section", { class: "panel padded", "aria-label": "First steps" });
  fill(panel, progress ? content() : !hasDomain && loading("the first steps"));

  async function watch() {
    if (!progress && (await hasViolations(signal))) return void (isOver = true);
    for (let looks = 0; looks < MOST_LOOKS && !signal.aborted && !isFinished(); looks += 1) {
      if (!document.hidden || !progress) {
        const before = progress;
        progress = await readProgress(signal);
        if (signal.aborted) return;
        if (before?.othersDomain && !progress.othersDomain) {
          progress = null; // their steps are not this person's
          return redraw();
        }
        if (isFinished() || viewableDomains().length > 0 !== hasDomain) return redraw();
        if (JSON.stringify(progress) !== JSON.stringify(before)) fill(panel, content());
      }
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MILLISECONDS));
    }
  }
  // Where the view has content of its own, that tells of an outage.
  watch().catch((problem) => signal.aborted || (hasDomain && !progress) || fill(panel, failed(problem, redraw)));
  return panel;
}

function content() {
  if (progress.othersDomain) return withoutRole(progress.othersDomain);
  const all = steps(progress);
  // The local stack needs no sign-in, so the second line signs in only where it has to.
  const connect = [`export TAMPERLINE_URL=${location.origin}`, "tamperline whoami 2>/dev/null || tamperline login"];
  // Also those of earlier steps, if another host has taken them.
  const commands = all.slice(progress.trialDone, progress.done + 1).flatMap((step) => step.commands);
  const item = ({ title, about }, index) =>
    h(
      "li",
      { "aria-current": index === progress.done && "step" },
      h("div", { class: "line" }, h("strong", {}, title), index < progress.done && badge("✓ Done", "ok")),
      index === progress.done && [h("p", { class: "muted" }, about), commandBlock([...connect, ...commands])],
    );
  const close = () => {
    remember("first-steps-closed", true);
    redraw();
  };
  const retire = h("a", { href: link("node", { id: progress.trialId }) }, `retire ${TRIAL_HOST}`);
  return [
    h(
      "header",
      {},
      h("h2", { class: "subject" }, "First steps"),
      h(
        "div",
        { class: "line" },
        !isFinished() && button("Check again", redraw, { id: "check-steps" }),
        progress.done > 0 && button("Hide", close, { class: "quiet" }),
      ),
    ),
    h("ol", { class: "steps", "aria-live": "polite" }, all.map(item), sourceStep(progress), agentStep(progress)),
    isFinished() &&
      h(
        "p",
        {},
        "Your first finding is below. To be told of the next one, ",
        h("a", { href: link("destinations") }, "add a destination"),
        ".",
        progress.trialId && [" When the trial is over, ", retire, ", or it will count as silent."],
      ),
  ];
}

/** The trial needs none, so this step may be taken at any time. */
const sourceStep = ({ domainId, hasSource }) =>
  h(
    "li",
    {},
    h("div", { class: "line" }, h("strong", {}, "Add a source of packages"), hasSource && badge("✓ Done", "ok")),
    domainId &&
      !hasSource &&
      h(
        "p",
        {},
        "Before you enrol real hosts, ",
        h("a", { href: link("sources", { domain_id: domainId }) }, "add the repositories that they install from"),
        ". Their first scans are then checked, and their upgrades need nobody.",
      ),
  );

const agentStep = ({ domainId, slug }) =>
  h(
    "li",
    {},
    h("strong", {}, "Install the agent on real hosts"),
    domainId &&
      h(
        "p",
        {},
        [h("code", {}, "make agent"), " builds it as a .deb and an .rpm. Get a token with "],
        h("code", { class: "copyable" }, `tamperline nodes tokens create --domain ${slug} --expires 24h --uses 20`),
        [". On each host, set ", h("code", {}, `TAMPERLINE_URL=${location.origin}`), " and "],
        [h("code", {}, "TAMPERLINE_ENROLMENT_TOKEN"), " in ", h("code", {}, "/etc/tamperline/agent.conf")],
        ", and install the package. The host enrols, and watches what ",
        [h("a", { href: link("policy", { domain_id: domainId }) }, "the policy"), " says."],
      ),
  );

const withoutRole = (slug) => [
  h("h2", { class: "subject" }, "Give yourself a role on a Domain"),
  h("p", {}, "Managing the platform does not show a Domain's violations. This makes you a responder in one:"),
  commandBlock([`tamperline grants add user:${me().identity_id} responder --domain ${slug}`]),
  h("p", {}, h("a", { href: link("nodes") }, "Show the nodes of all Domains")),
];
