// Approving the digests of groups, each at its own path, after showing what that would clear.

import { mayConfigure } from "../api/access.js";
import { get, post } from "../api/api.js";
import { digestCanExcuse } from "../triage/change.js";
import { outline, outlineList } from "../triage/groups.js";
import { button, h } from "../ui/dom.js";
import { formDialog, labelled } from "../ui/form-dialog.js";
import { count, sum } from "../ui/format.js";
import { approvalLink } from "../ui/names.js";
import { announce } from "../ui/notice.js";
import { reasonField } from "../ui/reason.js";
import { takeSaved } from "../ui/saved-work.js";
import { load } from "../ui/states.js";
import { approvalsPath } from "./approval.js";

const PATIENCE = { looks: 10, milliseconds: 500 };

/** Nothing, unless the caller can approve at least one of these groups. */
export function approveButton(selected) {
  const managed = selected.filter((group) => mayConfigure(group.domain_id));
  const groups = managed.filter(digestCanExcuse);
  const begin = () =>
    approve({
      groups: groups.map((group) => ({ ...outline(group), domainId: group.domain_id, widespread: group.widespread })),
      unmanaged: selected.length - managed.length,
      inexcusable: managed.length - groups.length,
    });
  return groups.length > 0 && button("Approve…", begin);
}

export function resumeApproval() {
  const work = takeSaved("approval");
  if (!work) return;
  // Whoever came back from the issuer may be someone else.
  if (work.groups.every(({ domainId }) => mayConfigure(domainId)))
    approve(work, h("p", { class: "callout" }, "Your reason and selection were kept. Confirm to go on."));
  else announce("warning", "The approval cannot go on.", "It needs the role admin on the Domain.");
}

function approve(work, greeting) {
  const [reason, reasonParts] = reasonField(work.reason);
  reason.addEventListener("input", () => (work.reason = reason.value));
  const oninput = ({ target }) => (work.expires = target.value);
  const expires = h("input", { id: "expires", type: "datetime-local", value: work.expires, oninput });
  const preview = h("div", { "aria-live": "polite" });
  const { confirm, signal } = formDialog(
    {
      title: `Approve ${count(work.groups.length, "group")}`,
      verb: "Approve",
      saved: { name: "approval", work },
      act: () => create(work),
    },
    outlineList(work.groups),
    cautions(work),
    preview,
    reasonParts,
    labelled("Expires (UTC)", expires, "Optional. Without it, the approval holds until it is withdrawn."),
    greeting,
  );
  confirm.disabled = true;
  load(preview, "what this would clear", signal, async () => {
    const answers = [];
    for (const [path, artifacts] of requests(work))
      answers.push(await post(path, { reason: "A dry run", dry_run: true, artifacts }, { signal }));
    confirm.disabled = false;
    const later = "Later reports of these digests at these paths will be resolved too, on any node, with no message.";
    return h(
      "p",
      { class: "callout" },
      h("strong", {}, `This resolves ${matched(answers)}.`),
      " ",
      stayOpen(answers),
      later,
    );
  });
}

function cautions({ groups, unmanaged, inexcusable }) {
  const outliers = groups.filter((group) => group.outlier).length;
  const rare = groups.filter((group) => !group.outlier && !group.widespread).length;
  const caution = (tone, lead, text) => h("p", { class: `callout ${tone}` }, h("strong", {}, lead), " ", text);
  const check = "An intruder's change looks like this. Check the digest against a source that you trust.";
  return [
    outliers > 0 &&
      caution(
        "danger",
        `This includes ${count(outliers, "outlier")}.`,
        `Far more nodes reported another value. ${check}`,
      ),
    rare > 0 &&
      caution(
        "warning",
        `${count(rare, "group is", "groups are")} not widespread.`,
        `Too few of the Domain's nodes have it now. ${check}`,
      ),
    inexcusable > 0 &&
      caution("", `Left out: ${count(inexcusable, "group")}.`, "A digest excuses new content and nothing else."),
    unmanaged > 0 && caution("", `Left out: ${count(unmanaged, "group")}.`, "You do not manage their Domain."),
  ];
}

/** An approval belongs to one Domain, so there is a pair of path and artifacts for each. */
function requests({ groups }) {
  const artifactOf = ({ artifact, digest, what }) => ({
    [what.observed_checksum ? "checksum" : "fingerprint"]: digest,
    artifact_id: artifact,
  });
  const domains = [...Map.groupBy(groups, (group) => group.domainId)];
  return domains.map(([id, members]) => [approvalsPath(id), members.map(artifactOf)]);
}

/** It needs no idempotency key: the same request gives the same approval again. */
async function create(work) {
  const terms = { reason: work.reason, ...(work.expires && { expires_at: `${work.expires}:00Z` }) };
  const made = [];
  for (const [path, artifacts] of requests(work)) {
    const approval = await post(path, { ...terms, artifacts }).catch((problem) => {
      if (made.length) problem.message += `. This is approved already in ${count(made.length, "Domain")}`;
      throw problem;
    });
    made.push(approval);
  }
  const cleared = await Promise.all(made.map(hasCleared));
  const progress = cleared.every(Boolean)
    ? `Resolved ${matched(made)}.`
    : `Resolving ${matched(made)}; refresh shortly.`;
  const links = made.map((approval) => [" See ", approvalLink(approval.id, approval.domain_id), "."]);
  return ["success", `Approved ${count(work.groups.length, "group")}.`, [`${progress} `, stayOpen(made), links]];
}

/** The service resolves them a moment later. Waiting for that keeps the list from showing them as open. */
async function hasCleared({ id, domain_id: domainId, matches, existed }) {
  if (!matches.violation_count) return true;
  for (let look = 0; look < PATIENCE.looks && matches.complete && !existed; look += 1) {
    await new Promise((wake) => setTimeout(wake, PATIENCE.milliseconds));
    const now = await get(`${approvalsPath(domainId)}/${id}`).catch(() => null);
    if (now?.cleared_count >= matches.violation_count) return true;
  }
  return false;
}

const total = (answers, name) => sum(answers, ({ matches }) => matches[name]);

function matched(answers) {
  const least = answers.every(({ matches }) => matches.complete) ? "" : "at least ";
  const violations = count(total(answers, "violation_count"), "open violation");
  return `${least}${violations} on ${count(total(answers, "node_count"), "node")}`;
}

function stayOpen(answers) {
  const rows = total(answers, "not_excused_count");
  const why = "more than the content changed, or a person reopened it";
  return rows > 0 && `${count(rows, "other with the digest stays", "others with the digest stay")} open: ${why}. `;
}
