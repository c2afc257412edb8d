// Approving the digests of groups, after showing what that would clear.

import { mayConfigure } from "../api/access.js";
import { get, post } from "../api/api.js";
import { isAboutFile } from "../triage/change.js";
import { outline, outlineList } from "../triage/groups.js";
import { button, fill, h } from "../ui/dom.js";
import { formDialog, labelled } from "../ui/form-dialog.js";
import { count, digestOf, sum } from "../ui/format.js";
import { approvalLink } from "../ui/names.js";
import { reasonField } from "../ui/reason.js";
import { takeSaved } from "../ui/saved-work.js";
import { load } from "../ui/states.js";
import { approvalsPath } from "./approval.js";

const PATIENCE = { looks: 10, milliseconds: 500 };
const ENDS = { usual: "After 30 days", at: "At a time that I give", never: "Never" };

/** Nothing, unless the caller can approve at least one of these groups. */
export function approveButton(selected) {
  const managed = selected.filter((group) => mayConfigure(group.domain_id));
  const groups = managed.filter((group) => digestOf(group, "observed") && isAboutFile(group));
  const begin = () =>
    approve({
      groups: groups.map((group) => ({ ...outline(group), domainId: group.domain_id, widespread: group.widespread })),
      unmanaged: selected.length - managed.length,
      withoutDigest: managed.length - groups.length,
      ends: "usual",
      made: [],
    });
  return groups.length > 0 && button("Approve…", begin);
}

export function resumeApproval() {
  const work = takeSaved("approval");
  if (work) approve(work);
}

function approve(work) {
  const onchange = ({ target }) => {
    work.anyPath = target.checked;
    showPreview();
  };
  const anyPath = h("input", { type: "checkbox", checked: work.anyPath, onchange });
  const preview = h("div", { "aria-live": "polite" });
  const { setReady, signal } = formDialog(
    {
      title: `Approve ${count(work.groups.length, "group")}`,
      verb: "Approve",
      saved: { name: "approval", work, kept: "Your reason and selection were kept." },
      act: (send) => create(work, send),
      soFar: () => work.made.length > 0 && `Approved in ${count(work.made.length, "Domain")}`,
    },
    outlineList(work.groups),
    cautions(work),
    preview,
    reasonField(work),
    h("label", { class: "line" }, anyPath, "Approve these digests at any path"),
    endFields(work),
  );
  let previewing;

  /** Nothing can be confirmed until the numbers are those of the present terms. */
  function showPreview() {
    previewing?.abort();
    previewing = new AbortController();
    const current = AbortSignal.any([signal, previewing.signal]);
    setReady(false);
    load(preview, "what this would clear", current, async () => {
      const answers = [];
      for (const [path, scope] of requests(work))
        answers.push(await post(path, { reason: "A dry run", dry_run: true, ...scope }, { signal: current }));
      current.throwIfAborted();
      setReady(true);
      return effect(answers, work);
    });
  }

  showPreview();
}

function endFields(work) {
  const oninput = ({ target }) => (work.expires = target.value);
  const time = h("input", { id: "expires", type: "datetime-local", required: true, value: work.expires, oninput });
  const rest = h("div", {});
  const choose = (ends) => {
    work.ends = ends;
    fill(
      rest,
      ends === "at" && labelled("Time (UTC)", time),
      ends === "never" && h("p", { class: "callout warning" }, "It holds until it is withdrawn."),
    );
  };
  const options = Object.entries(ENDS).map(([value, title]) =>
    h("option", { value, selected: value === work.ends }, title),
  );
  choose(work.ends);
  return [labelled("Ends", h("select", { id: "ends", onchange: ({ target }) => choose(target.value) }, options)), rest];
}

const effect = (answers, { anyPath }) =>
  h(
    "p",
    { class: anyPath ? "callout warning" : "callout" },
    h("strong", {}, `This resolves ${matched(answers)}.`),
    " ",
    stayOpen(answers),
    `Later reports of these digests at ${anyPath ? "any path" : "these paths"} will be resolved too, on any node, with no message.`,
    anyPath && " That excuses a copy of one of these files over another program.",
  );

function cautions({ groups, unmanaged, withoutDigest }) {
  const urgent = groups.filter((group) => group.urgent).length;
  const rare = groups.filter((group) => !group.urgent && !group.widespread).length;
  const caution = (tone, lead, text) => h("p", { class: `callout ${tone}` }, h("strong", {}, lead), " ", text);
  const check = "An intruder's change looks like this. Check the digest against a source that you trust.";
  return [
    urgent > 0 && caution("danger", `This includes ${count(urgent, "urgent group")}.`, check),
    rare > 0 &&
      caution(
        "warning",
        `${count(rare, "group is", "groups are")} not widespread.`,
        `Too few of the Domain's nodes have it now. ${check}`,
      ),
    withoutDigest > 0 && caution("", `Left out: ${count(withoutDigest, "group")}.`, "There is no digest to approve."),
    unmanaged > 0 && caution("", `Left out: ${count(unmanaged, "group")}.`, "You do not manage their Domain."),
  ];
}

/** An approval belongs to one Domain, so there is a route and a part of the body for each. */
function requests({ groups, anyPath }) {
  const artifactOf = ({ artifact, digest, what }) => ({
    [what.observed_checksum ? "checksum" : "fingerprint"]: digest,
    ...(!anyPath && { artifact_id: artifact }),
  });
  const domains = [...Map.groupBy(groups, (group) => group.domainId)];
  return domains.map(([id, members]) => [approvalsPath(id), { artifacts: members.map(artifactOf), any_path: anyPath }]);
}

/** It goes on after the Domains in `work.made`. */
async function create(work, send) {
  const end = { at: { expires_at: `${work.expires}:00Z` }, never: { never_expires: true } }[work.ends];
  const { made } = work;
  for (const [path, scope] of requests(work).slice(made.length))
    made.push((await send(path, { body: { reason: work.reason, ...end, ...scope } })).body);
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
  const why = "an approval does not excuse everything, such as a new mode, going back, or what a person reopened";
  return rows > 0 && `${count(rows, "other with the digest stays", "others with the digest stay")} open: ${why}. `;
}
