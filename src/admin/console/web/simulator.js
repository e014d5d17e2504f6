// The simulator: what would happen to a call, as `mmtel explain` tells it.

import { get } from "./api.js";
import { decisions } from "./decisions.js";
import { h } from "./dom.js";
import { ladder } from "./ladder.js";
import * as parts from "./parts.js";

/** @import { Decision } from "./decisions.js" */
/** @import { Rung } from "./ladder.js" */
/** @import { Visit } from "./main.js" */
/** @typedef {{ served_user: string, session_case: string, has_profile: boolean, decisions: Decision[] }} Pass */
/** @typedef {{ status: number, result: string, passes: Pass[], parties: string[], steps: Rung[] }} Explanation */

const CALLEE = {
  answers: "Answers",
  busy: "Is busy",
  "no-reply": "Rings unanswered",
  unreachable: "Cannot be reached",
  unregistered: "Is not registered",
};

/** @param {Record<string, string>} asked */
function form(asked) {
  /** @type {(name: string, label: string, placeholder: string) => Node} */
  const party = (name, label, placeholder) => {
    const attributes = {
      name,
      placeholder,
      required: true,
      value: asked[name],
      "data-first": !asked[name],
    };
    return parts.labelled(label, h("input", attributes));
  };
  /** @type {(name: string, label: string) => Node} */
  const flag = (name, label) => {
    const box = h("input", { type: "checkbox", name, value: "true", checked: name in asked });
    return h("label", { class: "flag" }, box, label);
  };
  return parts.question(
    (values) => parts.visit(parts.address("simulator", "", values)),
    party("from", "Caller", "+15550100"),
    party("to", "Dials", "A number or a code"),
    parts.labelled("The called phone", parts.select({ name: "callee" }, CALLEE, asked.callee)),
    parts.labelled(
      "Time, if not now",
      h("input", { type: "datetime-local", name: "at", value: asked.at }),
    ),
    flag("withheld", "Withheld"),
    flag("video", "Video"),
    h("button", { class: "primary" }, "Simulate"),
  );
}

/** @param {Pass} pass */
function pass({ served_user, session_case, has_profile, decisions: all }) {
  const as = h(
    "span",
    { class: "faint" },
    ` ${session_case}${has_profile ? "" : ", default profile"}`,
  );
  return h(
    "section",
    { class: "card" },
    h("h2", {}, parts.subscriberLink(served_user), as),
    decisions(all),
  );
}

/** @param {Record<string, string>} asked */
async function answer(asked) {
  const at = asked.at && { at: new Date(asked.at).toJSON() ?? asked.at };
  /** @type {Explanation} */
  const explained = await get("explain", { ...asked, ...at });
  return [
    parts.notice(explained.status < 300 ? "good" : "warn", explained.result),
    ...explained.passes.map(pass),
    parts.card("Messages", ladder(explained.parties, explained.steps)),
  ];
}

/** @param {Visit} visit */
export function simulator({ query }) {
  const hint =
    "The call is placed with the live profiles and settings. No SIP is sent, and nothing is changed.";
  const result = query.from && query.to ? parts.later(() => answer(query)) : parts.empty(hint);
  return [parts.heading("Simulator"), form(query), result];
}
