// The forms of the services that are sets of rules: forwarding and barring.

import { isObject } from "./cell.js";
import { EVENTS, FACTS, conditionAdder, conditions } from "./conditions.js";
import { h } from "./dom.js";
import {
  choice,
  flag,
  fold,
  provide,
  records,
  row,
  service,
  standing,
  text,
  whole,
} from "./fields.js";

/** @import { Cell, Json } from "./cell.js" */
/** @import { Child } from "./dom.js" */

const SERVER = "Server's setting";

/**
 * @param {Cell} cell The service.
 * @param {object} kind
 * @param {Record<string, string>} kind.when
 * @param {Json} kind.fresh
 * @param {(rule: Cell) => Child} kind.action
 * @param {(rule: Cell) => Child} [kind.more]
 * @param {boolean} [kind.ordered]
 */
function rules(cell, { when, fresh, action, more, ordered }) {
  const list = cell.list("rules");
  const add = () => {
    const ids = new Set(list.get().map((/** @type {Json} */ rule) => rule?.id));
    // Whoever adds the first rule wants it to work. With others there, that would wake them too.
    if (!ids.size) provide(cell, "on");
    let number = list.get().length + 1;
    while (ids.has(`rule${number}`)) number += 1;
    return { id: `rule${number}`, ...fresh };
  };
  const all = records(list, { noun: "rule", fresh: add, ordered, focus: ".when[0]" }, (rule) => {
    const active = rule.key("active", true);
    const state = choice(
      active.as(String, (it) => it === "true"),
      "Rule",
      { true: "On", false: "Off" },
    );
    const options = () => [
      row(text(rule.key("id"), "Name"), conditionAdder(rule.list("when"))),
      more?.(rule),
    ];
    return [
      h(
        "div",
        { class: "rule" },
        state,
        h("div", { class: "stack" }, conditions(rule.list("when"), when)),
        action(rule),
      ),
      fold(
        rule,
        rule.path,
        ["Options of ", h("code", {}, rule.key("id").get() ?? "this rule")],
        options,
      ),
    ];
  });
  const isIdle = list.get().length > 0 && standing(cell) !== "on";
  return [
    isIdle && h("p", { class: "faint" }, "No rule applies while the service is not on."),
    all,
  ];
}

/** @param {Cell} holder A rule, or deflection. */
function notifications(holder) {
  /** @type {(key: string, label: string) => Node | false} */
  const reveal = (key, label) => {
    const cell = holder
      .key(key, true)
      .as(String, (it) => (it === "not-reveal-GRUU" ? it : it === "true"));
    return choice(cell, label, {
      true: "Yes",
      false: "No",
      "not-reveal-GRUU": "Yes, without a GRUU",
    });
  };
  return [
    row(
      flag(holder.key("notify_caller", true), "Tell the caller"),
      flag(holder.key("notify_served_user", false), "Tell the user"),
      flag(
        holder.key("notify_served_user_on_outbound_call", false),
        "Remind the user on outgoing calls",
      ),
    ),
    row(
      reveal("reveal_identity_to_caller", "Show the target to the caller"),
      reveal("reveal_served_user_identity_to_caller", "Show the user to the caller"),
      reveal("reveal_identity_to_target", "Show the user to the target"),
    ),
  ];
}

/** @param {Cell} rule */
const forwards = (rule) => rule.key("to").get() !== undefined;

/** @param {Cell} rule */
function target(rule) {
  if (!forwards(rule))
    return h("span", { class: "flag faint" }, "Forwards nothing, and ends the search");
  return text(rule.key("to").kept(), "Forward to", { placeholder: "Number or address" });
}

/** @param {Cell} rule */
function forwardingOptions(rule) {
  const stops = rule.as(
    () => !forwards(rule),
    (does) => {
      const { id, when, active } = rule.get();
      return { id, when, active, ...(!does && { to: "" }) };
    },
  );
  const stop = flag(stops, "Forward nothing, and try no later rule", {
    reshapes: true,
    name: `${rule.path}.stops`,
  });
  return [...(forwards(rule) ? notifications(rule) : []), stop];
}

/** @param {Cell} diversion */
function deflection(diversion) {
  const cell = diversion.key("deflection", true).as(
    (it) => (isObject(it) ? it : it ? {} : { allowed: false }),
    (it) => (Object.keys(it).every((key) => key === "allowed") ? (it.allowed ?? true) : it),
  );
  return [flag(cell.key("allowed", true), "The phone may deflect a call"), ...notifications(cell)];
}

/** @param {Cell} operator */
function operatorOptions(operator) {
  return row(
    choice(operator.key("on_invocation"), "When forwarding starts", {
      "": SERVER,
      clear: "Stop ringing the user",
      retain: "Ring on until the target rings",
    }),
    choice(operator.key("on_rejection"), "When the target rejects", {
      "": SERVER,
      "no-action": "Do nothing",
      "continue-alerting": "Go on ringing the user",
    }),
    whole(operator.key("max_diversions"), "Most diversions", [0, 65_535], SERVER),
    whole(operator.key("indication_timer"), "Indication timer (s)", [0, 60], SERVER),
    whole(operator.key("no_reply_timer"), "Usual no-reply time (s)", [0, 180], SERVER),
  );
}

/** @param {Cell} profile */
export function forwarding(profile) {
  const cell = profile.service("diversion");
  const kind = { when: { ...EVENTS, ...FACTS }, fresh: { to: "" }, ordered: true };
  return [
    service(cell, "Forwarding", () =>
      whole(cell.key("no_reply_timer"), "No-reply time (s)", [5, 180], SERVER),
    ),
    rules(cell, { ...kind, action: target, more: forwardingOptions }),
    fold(cell, "diversion.deflection", "Deflection", () => deflection(cell)),
    fold(cell, "diversion.operator", "The operator's options", () =>
      operatorOptions(cell.group("operator")),
    ),
  ];
}

/**
 * @param {Cell} cell The service.
 * @param {string} label
 */
export function barring(cell, label) {
  /** @param {Cell} rule */
  const action = (rule) => {
    const allow = rule.key("allow", false).as(String, (it) => it === "true");
    return choice(allow, "Then", { false: "Bar", true: "Allow, whatever else bars" });
  };
  return [service(cell, label), rules(cell, { when: FACTS, fresh: {}, action })];
}
