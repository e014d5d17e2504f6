// A ladder diagram: a column for each party, and time running down.

import { h } from "./dom.js";

/**
 * An arrow between two columns, or a note at one if they are the same.
 * @typedef {object} Rung
 * @property {number} from
 * @property {number} to
 * @property {string} label
 * @property {string} [time]
 * @property {string} [kind] A class of the style sheet.
 * @property {() => void} [open] Makes it a button.
 */

/** @param {string} label */
function colour(label) {
  return /^[456]\d\d /.test(label) ? "failure" : /^2\d\d /.test(label) ? "success" : "";
}

/**
 * @param {string[]} columns
 * @param {Rung} rung
 */
function rung(columns, { from, to, label, time, kind, open }) {
  const way = from === to ? "note" : from < to ? "arrow right" : "arrow left";
  const parties = from === to ? `At ${columns[from]}` : `${columns[from]} to ${columns[to]}`;
  const attributes = { class: `${way} ${kind ?? colour(label)}`, title: label };
  const content = [h("span", { class: "unseen" }, `${parties}: `), h("span", {}, label)];
  const mark = open
    ? h("button", { type: "button", click: open, ...attributes }, content)
    : h("div", attributes, content);
  // Each column is two tracks of the grid, with the party's line between them.
  const line = (/** @type {number} */ column) => 2 * column + 3;
  const end = from === to ? -1 : line(Math.max(from, to));
  mark.style.gridColumn = `${line(Math.min(from, to))} / ${end}`;
  return h("li", {}, h("time", {}, time), mark);
}

/**
 * The arrow keys move between the rungs that open, of which Tab stops at only one.
 * @param {HTMLElement} list
 */
function rove(list) {
  const buttons = [...list.querySelectorAll("button")];
  /** @param {Element | undefined} chosen */
  const choose = (chosen) => {
    for (const it of buttons) {
      it.tabIndex = it === chosen ? 0 : -1;
      it.setAttribute("aria-current", String(it === chosen));
    }
  };
  choose(buttons[0]);
  buttons.forEach((it, at) => {
    it.addEventListener("click", () => choose(it));
    it.addEventListener("keydown", (event) => {
      const moves = { ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: buttons.length - 1 };
      const next = buttons[Reflect.get(moves, event.key)];
      if (!next) return;
      event.preventDefault();
      next.focus();
      next.click();
    });
  });
}

/**
 * @param {string[]} columns
 * @param {Rung[]} rungs
 */
export function ladder(columns, rungs) {
  const parties = h(
    "div",
    { class: "parties" },
    h("span"),
    columns.map((name) => h("b", { title: name }, name)),
  );
  const list = h(
    "ol",
    {},
    rungs.map((it) => rung(columns, it)),
  );
  const diagram = h(
    "div",
    { class: rungs.some((it) => it.time) ? "ladder timed" : "ladder" },
    parties,
    list,
  );
  diagram.style.setProperty("--columns", String(columns.length));
  rove(list);
  return h("div", { class: "scroll" }, diagram);
}
