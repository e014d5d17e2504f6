// One call: its decisions, its legs, and the ladder of its SIP and Sh messages.

import { get, isFailure } from "./api.js";
import { outcome, talk } from "./calls.js";
import { decisions } from "./decisions.js";
import { fill, h } from "./dom.js";
import { moment, party } from "./format.js";
import { ladder } from "./ladder.js";
import * as parts from "./parts.js";

/** @import { Summary } from "./calls.js" */
/** @import { Decision } from "./decisions.js" */
/** @import { Visit } from "./main.js" */
/**
 * @typedef {object} Leg
 * @property {string} role
 * @property {string} call_id
 * @property {string} session_case
 * @property {string | null} served_user
 * @property {string} target
 * @property {number | null} status
 * @property {string} outcome
 * @property {string | null} ended_by
 */
/** @typedef {{ time: string, from: number, to: number, label: string }} Rung */
/** @typedef {Rung & { kind: "sip" | "sh", direction: string, transport: string, remote: string, text?: string }} Message */
/** @typedef {Rung & Decision & { kind: "decision" }} Decided */
/** @typedef {Summary & { legs: Leg[], parties: string[], steps: (Message | Decided)[] }} Call */

/** @param {string | null} uri */
const link = (uri) => uri && parts.subscriberLink(party(uri));

/** @param {Call} call */
function summary(call) {
  const withheld = call.caller_withheld && h("span", { class: "faint" }, " withheld");
  const people = parts.facts({
    Caller: [link(call.caller), withheld],
    Called: link(call.target),
    "Answered by": link(call.answered_by),
  });
  const course = parts.facts({
    Outcome: outcome(call),
    Started: moment(call.started),
    Talk: talk(call),
  });
  const names = parts.facts({
    "Call-ID": h("code", {}, call.call_id),
    ICID: call.icid && h("code", {}, call.icid),
  });
  return h("div", { class: "card cards" }, people, course, names);
}

/** @param {Leg[]} all */
function legs(all) {
  const rows = all.map((leg) => [
    [leg.role, h("span", { class: "faint" }, ` ${leg.session_case}`)],
    link(leg.served_user),
    h("code", {}, leg.target),
    outcome(leg),
    leg.ended_by?.replaceAll("_", " "),
    h("code", {}, leg.call_id),
  ]);
  const headings = ["Leg", "Served user", "Target", "Outcome", "Ended by", "Call-ID"];
  return h("div", { class: "legs" }, parts.table(headings, rows));
}

/** @param {Message} message */
function contents({ label, direction, transport, remote, text }) {
  const way = `${direction === "sent" ? "Sent to" : "Received from"} ${remote} over ${transport}`;
  const lacking = parts.empty(
    "The text is not kept under load, and not shown to the read-only role.",
  );
  return [
    h("h3", {}, label),
    h("p", { class: "faint" }, way),
    text ? h("pre", { tabindex: 0 }, text) : lacking,
  ];
}

/** @param {Call} call */
function flow({ started, parties, steps }) {
  const first = steps.find((step) => step.kind !== "decision");
  if (!first)
    return parts.empty(
      "No message of this call is kept: the server was too busy, or has forgotten them.",
    );
  const panel = h(
    "aside",
    { class: "message", "aria-label": "The chosen message" },
    contents(first),
  );
  const rungs = steps.map((step) => {
    const time = `${(Math.max(0, Date.parse(step.time) - Date.parse(started)) / 1000).toFixed(3)} s`;
    const { from, to, label } = step;
    if (step.kind === "decision") return { from, to, label, time, kind: "decision" };
    return {
      from,
      to,
      label,
      time,
      kind: step.kind === "sh" ? "sh" : undefined,
      open: () => fill(panel, contents(step)),
    };
  });
  return h("div", { class: "flow" }, ladder(parties, rungs), panel);
}

/**
 * How the called phone behaved, in the simulator's words.
 * @param {Call} call
 */
function behaviour({ services, outcome: word, status }) {
  if (services.includes("cfb") || word === "busy") return "busy";
  if (services.includes("cfnr") || word === "cancelled") return "no-reply";
  if (services.includes("cfnrc") || status === 408) return "unreachable";
  return services.includes("cfnl") ? "unregistered" : "answers";
}

/**
 * A call keeps only what the services did. Why another did nothing is for the simulator to say.
 * @param {Call} call
 */
function whyNot(call) {
  if (!call.caller || call.outcome === "code") return null;
  const href = parts.address("simulator", "", {
    from: party(call.caller),
    to: party(call.target),
    callee: behaviour(call),
    ...(call.caller_withheld && { withheld: "true" }),
  });
  return h(
    "p",
    { class: "faint" },
    h("a", { href }, "Simulate this call"),
    " with the profiles as they are now, to see why other services and rules do not apply.",
  );
}

/**
 * @param {string} id
 * @returns {Promise<Call>}
 */
async function load(id) {
  try {
    return await get(`calls/${encodeURIComponent(id)}`);
  } catch (error) {
    if (!isFailure(error, 404)) throw error;
    const where = "Its decisions are in the call records of the node that served it.";
    throw new Error(`This node does not have this call, or has forgotten it. ${where}`, {
      cause: error,
    });
  }
}

/** @param {Visit} visit */
export function call({ name }) {
  const back = h("a", { class: "button", href: parts.address("calls") }, "All calls");
  const content = parts.later(async () => {
    const it = await load(name);
    const decided = it.steps.filter((step) => step.kind === "decision");
    const again = parts.button("Refresh", () => parts.visit(location.hash));
    return [
      it.outcome === "active" &&
        parts.notice("plain", h("div", { class: "row" }, "This call is still going on.", again)),
      summary(it),
      parts.card("Decisions", decisions(decided), whyNot(it)),
      parts.card("Messages", flow(it)),
      parts.card("Legs", legs(it.legs)),
    ];
  });
  return [parts.heading("Call", back), content];
}
