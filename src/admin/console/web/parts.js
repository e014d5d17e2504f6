// The pieces that several pages are made of.

import { fill, h } from "./dom.js";

/** @import { Attributes, Child } from "./dom.js" */
/** @typedef {"good" | "warn" | "bad" | "plain"} Tone */

/**
 * The address of a page.
 * @param {string} page
 * @param {string} name Of what it shows.
 * @param {Record<string, string>} query
 */
export function address(page, name = "", query = {}) {
  const path = name ? `${page}/${encodeURIComponent(name).replaceAll("%2B", "+")}` : page;
  const search = String(new URLSearchParams(query));
  return search ? `#/${path}?${search}` : `#/${path}`;
}

/**
 * Goes to a page, or loads it anew if it is the one shown.
 * @param {string} hash
 */
export function visit(hash) {
  if (location.hash === hash) dispatchEvent(new Event("hashchange"));
  else location.hash = hash;
}

/** @param {string} identity */
export function subscriberLink(identity) {
  return h("a", { class: "identity", href: address("subscribers", identity) }, identity);
}

/**
 * @param {string} title
 * @param {...Child} actions
 */
export function heading(title, ...actions) {
  document.title = `${title} · mmtel`;
  return h("div", { class: "heading" }, h("h1", {}, title), h("div", { class: "row" }, ...actions));
}

/**
 * @param {string} title
 * @param {...Child} children
 */
export function card(title, ...children) {
  return h("section", { class: "card" }, h("h2", {}, title), ...children);
}

/**
 * @param {string} label
 * @param {() => unknown} click
 * @param {Attributes} attributes
 */
export function button(label, click, attributes = {}) {
  return h("button", { type: "button", click, ...attributes }, label);
}

/**
 * @param {string} text
 * @param {Tone} tone
 */
export function badge(text, tone = "plain") {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * @param {Tone} tone
 * @param {...Child} children
 */
export function notice(tone, ...children) {
  return h(
    "div",
    { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" },
    ...children,
  );
}

/** @param {unknown} error */
export function problem(error) {
  return notice("bad", error instanceof Error ? error.message : String(error));
}

/** @param {...Child} children */
export function empty(...children) {
  return h("p", { class: "empty" }, ...children);
}

export function loading() {
  return h("p", { class: "empty loading" }, "Loading…");
}

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  const head = h(
    "tr",
    {},
    headings.map((text) => h("th", { scope: "col" }, text)),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    ),
  );
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

/**
 * Names and their values, but for those that have none.
 * @param {Record<string, Child>} values
 */
export function facts(values) {
  const known = Object.entries(values).filter(([, value]) => value || value === 0);
  return h(
    "dl",
    {},
    known.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/**
 * @param {string} label
 * @param {Child} control
 */
export function labelled(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}

/**
 * @param {Attributes} attributes
 * @param {Record<string, string>} options Each value with its label.
 * @param {string} chosen
 */
export function select(attributes, options, chosen) {
  const all = Object.entries(options).map(([value, label]) => {
    return h("option", { value, selected: value === chosen }, label);
  });
  return h("select", attributes, all);
}

/**
 * A form whose filled fields are handed to `submitted`.
 * @param {(values: Record<string, string>) => unknown} submitted
 * @param {...Child} children
 */
export function question(submitted, ...children) {
  const form = h("form", { class: "card question", autocomplete: "off" }, ...children);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const values = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]);
    submitted(Object.fromEntries(values.filter(([, value]) => value)));
  });
  return form;
}

/**
 * A place that shows what `load` gives once it has come, or why it has not.
 * @param {() => Promise<Child>} load
 */
export function later(load) {
  const place = h("div", { class: "stack" }, loading());
  load().then(
    (content) => fill(place, content),
    (error) => fill(place, problem(error)),
  );
  return place;
}

/**
 * In milliseconds. A server that is slow to answer is asked less often.
 * @param {number} taken
 */
const pause = (taken) => Math.min(Math.max(2000, 5 * taken), 15_000);

/**
 * Runs `update` now and then, until the page is left. Gives a place that shows its failures.
 * @param {AbortSignal} left
 * @param {() => Promise<void>} update
 */
export function live(left, update) {
  const place = h("div", { class: "trouble" });
  const run = async () => {
    while (!left.aborted) {
      const start = performance.now();
      try {
        if (!document.hidden) await update();
        fill(place);
      } catch (error) {
        const alert = problem(error);
        if (alert.textContent !== place.textContent) fill(place, alert);
      }
      await new Promise((resolve) => setTimeout(resolve, pause(performance.now() - start)));
    }
  };
  run();
  return place;
}
