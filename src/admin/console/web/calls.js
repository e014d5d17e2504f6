// The list of recent calls.

import { get } from "./api.js";
import { tone } from "./decisions.js";
import { h, refresh } from "./dom.js";
import { duration, moment, party } from "./format.js";
import * as parts from "./parts.js";

/** @import { Visit } from "./main.js" */
/**
 * @typedef {object} Summary
 * @property {string} id
 * @property {string} started
 * @property {string | null} answered
 * @property {string | null} ended
 * @property {string | null} caller
 * @property {boolean} caller_withheld
 * @property {string} target
 * @property {string | null} answered_by
 * @property {string} call_id
 * @property {string} icid
 * @property {number | null} status
 * @property {string} outcome
 * @property {string[]} services
 */
/** @typedef {{ enabled: boolean, since: string | null, more: boolean, calls: Summary[] }} Page */

const OFF = "Recent calls are not kept, since trace.recent_bytes is 0.";

/** @param {{ answered: string | null, ended: string | null }} call */
export function talk({ answered, ended }) {
  return answered && ended && duration((Date.parse(ended) - Date.parse(answered)) / 1000);
}

/** @param {{ outcome: string, status: number | null }} call */
export function outcome({ outcome: word, status }) {
  return [parts.badge(word, tone(word)), status !== null && status >= 300 && ` ${status}`];
}

/** @param {Summary[]} all */
function list(all) {
  const rows = all.map((call) => [
    h("a", { href: parts.address("calls", call.id) }, moment(call.started)),
    [
      call.caller && party(call.caller),
      call.caller_withheld && h("span", { class: "faint" }, " withheld"),
    ],
    party(call.target),
    call.answered_by && party(call.answered_by),
    outcome(call),
    talk(call),
    call.services.join(", ").toUpperCase(),
  ]);
  const headings = ["Started", "Caller", "Called", "Answered by", "Outcome", "Talk", "Services"];
  return h("div", { class: "calls" }, parts.table(headings, rows));
}

/** @param {string} identity */
export async function latestCalls(identity) {
  /** @type {Page} */
  const page = await get("calls", { q: identity, limit: "5" });
  return page.calls.length
    ? list(page.calls)
    : parts.empty(page.enabled ? "None on this node." : OFF);
}

/**
 * @param {Page} page
 * @param {string | undefined} wanted
 */
function results({ enabled, since, more, calls: found }, wanted) {
  if (!enabled) return parts.empty(OFF);
  const none = wanted
    ? `No recent call matches “${wanted}”.`
    : "No call has come to this node yet.";
  const cut = more && `These are the newest ${found.length}. Search to find others. `;
  const forgotten = since && `Calls from before ${moment(since)} are forgotten.`;
  return [
    found.length ? list(found) : parts.empty(none),
    (cut || forgotten) && h("p", { class: "faint" }, cut, forgotten),
  ];
}

/** @param {Visit} visit */
export function calls({ query: { q }, left }) {
  const placeholder = "A number, Call-ID, ICID, outcome (failed) or service (cfb)";
  const form = parts.question(
    (values) => parts.visit(parts.address("calls", "", values)),
    parts.labelled(
      "Search",
      h("input", { name: "q", type: "search", value: q, placeholder, "data-first": true }),
    ),
    h("button", { class: "primary" }, "Search"),
  );
  const place = h("div", { class: "card" }, parts.loading());
  const trouble = parts.live(left, async () => {
    // On a busy server, a row would move away just as it is chosen.
    const isAimedAt = () => place.querySelector("tbody:hover, tbody:focus-within");
    const page = !isAimedAt() && (await get("calls", q ? { q } : {}));
    if (page && !isAimedAt()) refresh(place, results(page, q));
  });
  return [parts.heading("Recent calls"), form, trouble, place];
}
