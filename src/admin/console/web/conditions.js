// The conditions of a forwarding or barring rule.

import { Cell, isObject } from "./cell.js";
import { choice, lines, records, row, shown, text } from "./fields.js";
import { button } from "./parts.js";

/** @import { Json } from "./cell.js" */
/** @import { Child } from "./dom.js" */

export const EVENTS = {
  busy: "Busy",
  "no-answer": "No reply",
  "not-reachable": "Not reachable",
  "not-registered": "Not registered",
};

export const FACTS = {
  anonymous: "The caller is anonymous",
  identity: "The other party is…",
  "other-identity": "No rule names the other party",
  international: "International",
  "international-exHC": "International, except home",
  roaming: "Roaming",
  "communication-diverted": "Forwarded before",
  validity: "The time is…",
  media: "The call has media…",
  "request-name": "The method is…",
};

/** @param {Cell} cell A list of addresses, and of objects for domains. */
function identities(cell) {
  /** @param {boolean} objects */
  const part = (objects) =>
    cell.as(
      (all) => all.filter((/** @type {Json} */ it) => isObject(it) === objects),
      (own) => {
        const others = cell.get().filter((/** @type {Json} */ it) => isObject(it) !== objects);
        return objects ? [...others, ...own] : [...own, ...others];
      },
    );
  const domains = records(part(true), { noun: "domain", fresh: () => ({}) }, (many) =>
    row(
      text(many.key("domain"), "Everybody in the domain", { placeholder: "Any domain" }),
      lines(many.list("except"), "Except"),
      lines(many.list("except_domains"), "Except domains"),
    ),
  );
  return [lines(part(false), "Numbers or addresses"), domains];
}

/** @param {Cell} cell */
function periods(cell) {
  const placeholder = "2030-01-31T18:00:00Z";
  return records(cell, { noun: "period", fresh: day }, (period) =>
    row(
      text(period.key("from"), "From", { placeholder }),
      text(period.key("until"), "Until", { placeholder }),
    ),
  );
}

function day() {
  const at = (/** @type {number} */ hours) =>
    `${new Date(Date.now() + hours * 3_600_000).toISOString().slice(0, 16)}:00Z`;
  return { from: at(0), until: at(24) };
}

/** @type {(cell: Cell) => Cell} */
const asList = (cell) =>
  cell.as(
    (it) => [it ?? []].flat(),
    (it) => it,
  );

/** @type {Record<string, { fresh: () => Json, controls: (cell: Cell) => Child } | undefined>} */
const VALUED = {
  identity: { fresh: () => [], controls: (cell) => identities(asList(cell)) },
  validity: { fresh: () => [day()], controls: (cell) => periods(asList(cell)) },
  media: { fresh: () => "video", controls: (cell) => text(cell.kept(), "Media type") },
  "request-name": { fresh: () => "MESSAGE", controls: (cell) => text(cell.kept(), "Method") },
};

/** @param {Json} condition */
const kindOf = (condition) => (isObject(condition) ? Object.keys(condition)[0] : condition);

/**
 * A line for each condition, and one that says "Always" if there is none.
 * @param {Cell} list
 * @param {Record<string, string>} kinds
 */
export function conditions(list, kinds) {
  const items = list.items();
  return (items.length ? items : [undefined]).map((item, at) => {
    const kind = kindOf(item?.get());
    /** @param {string} chosen */
    const choose = (chosen) => {
      const valued = VALUED[chosen];
      const condition = valued ? { [chosen]: valued.fresh() } : chosen;
      list.set(list.get().toSpliced(at, 1, ...(chosen === "always" ? [] : [condition])));
    };
    const cell = new Cell(list.form, `${list.path}[${at}]`, () => kind ?? "always", choose);
    const options = { always: items.length > 1 ? "Remove this condition" : "Always", ...kinds };
    const value = item && isObject(item.get()) && item.key(kind);
    // Those that never hold come from other servers' documents, and are only shown.
    const details =
      value && (VALUED[kind]?.controls(value) ?? shown("Value", [value.get()].flat().join("\n")));
    return row(choice(cell, at ? "And" : "When", options, { reshapes: true }), details);
  });
}

/** @param {Cell} list */
export function conditionAdder(list) {
  const add = () => {
    list.set([...list.get(), "roaming"]);
    list.form.redraw(`${list.path}[${list.get().length - 1}]`);
  };
  return list.form.mayEdit && button("Add condition", add, { name: `${list.path}+`, class: "add" });
}
