// What the services decided, and why.

import { h } from "./dom.js";
import { party } from "./format.js";
import { badge, empty, table } from "./parts.js";

/** @import { Tone } from "./parts.js" */
/** @typedef {{ service: string, outcome: string, clause: string, rule?: string, reason?: string, served_user?: string }} Decision */

/** @type {Record<string, string | undefined>} */
const NAMES = {
  cdiv: "Forwarding",
  cfu: "Forwarding always",
  cfb: "Forwarding on busy",
  cfnr: "Forwarding on no reply",
  cfnrc: "Forwarding when not reachable",
  cfnl: "Forwarding when not registered",
  cd: "Deflection",
  icb: "Incoming barring",
  ocb: "Outgoing barring",
  acr: "Anonymous call rejection",
  odb: "Operator barring",
  oip: "Caller's identity",
  oir: "Caller's restriction",
  tip: "Callee's identity",
  tir: "Callee's restriction",
  cw: "Call waiting",
  ndub: "Busy by the network",
  fa: "Flexible alerting",
  ect: "Transfer",
  mcid: "Malicious call identification",
  conf: "Conference",
  cat: "Alerting tone",
  crs: "Ringing signal",
  ccbs: "Completion on busy",
  ccnr: "Completion on no reply",
  ccnl: "Completion when not registered",
  msp: "Multiple profiles",
  aoc: "Advice of charge",
  acm: "Spending limit",
  cug: "Closed user group",
  mwi: "Message waiting",
  pnm: "Personal network",
};

/**
 * For the outcome of a decision or of a call.
 * @param {string} outcome
 * @returns {Tone}
 */
export function tone(outcome) {
  if (["barred", "refused", "rejected", "failed"].includes(outcome)) return "bad";
  if (["busy", "unavailable", "expired"].includes(outcome)) return "warn";
  return ["skipped", "cancelled"].includes(outcome) ? "plain" : "good";
}

/** @param {Decision[]} all */
export function decisions(all) {
  if (!all.length) return empty("No service acted.");
  const rows = all.map(({ service, outcome, rule, reason, clause, served_user: user }) => [
    [h("b", {}, service.toUpperCase()), " ", NAMES[service]],
    badge(outcome, tone(outcome)),
    [
      rule && ["rule ", h("code", {}, rule), reason && ": "],
      reason,
      user && h("span", { class: "faint" }, ` for ${party(user)}`),
    ],
    h("span", { class: "faint" }, clause),
  ]);
  return h("div", { class: "decisions" }, table(["Service", "Outcome", "Why", "Clause"], rows));
}
