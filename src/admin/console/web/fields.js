// The controls of the profile's form. For the read-only role each is plain text, or is left out if
// it has nothing to say.

import { fill, h } from "./dom.js";
import { badge, button, labelled, select } from "./parts.js";

/** @import { Cell, Json } from "./cell.js" */
/** @import { Attributes, Child } from "./dom.js" */

/**
 * @param {string} label
 * @param {Child} value
 */
export function shown(label, value) {
  return (
    value !== "" &&
    h("div", { class: "field" }, h("span", {}, label), h("div", { class: "value" }, value))
  );
}

/** @param {Event} event */
const input = (event) => /** @type {HTMLInputElement} */ (event.target);

/**
 * @param {Cell} cell
 * @param {string} label
 * @param {Attributes} attributes
 */
export function text(cell, label, attributes = {}) {
  const value = String(cell.get() ?? "");
  if (!cell.form.mayEdit) return shown(label, value);
  const write = (/** @type {Event} */ event) => cell.set(input(event).value.trim() || undefined);
  return labelled(
    label,
    h("input", { name: cell.path, value, input: write, spellcheck: "false", ...attributes }),
  );
}

/**
 * @param {Cell} cell
 * @param {string} label
 * @param {[number, number]} range
 * @param {string} [placeholder]
 */
export function whole(cell, label, [min, max], placeholder) {
  const digits = cell.as(
    (it) => it,
    (it) => it && Number(it),
  );
  return text(digits, label, { type: "number", min, max, placeholder });
}

/**
 * A list of texts.
 * @param {Cell} cell
 * @param {string} label
 */
export function lines(cell, label) {
  const value = cell.get().join("\n");
  if (!cell.form.mayEdit) return shown(label, value);
  /** @param {Event} event */
  const write = (event) =>
    cell.set(
      input(event)
        .value.split("\n")
        .map((it) => it.trim())
        .filter(Boolean),
    );
  const attributes = {
    name: cell.path,
    input: write,
    placeholder: "One on each line",
    spellcheck: "false",
  };
  return labelled(label, h("textarea", attributes, value));
}

/**
 * @param {Cell} cell
 * @param {string} label
 * @param {{ reshapes?: boolean, name?: string }} effect `reshapes` if other controls depend on it.
 */
export function flag(cell, label, { reshapes, name = cell.path } = {}) {
  if (!cell.form.mayEdit) {
    if (cell.get()) return h("span", { class: "flag" }, `✓ ${label}`);
    return cell.usual === true && h("span", { class: "flag" }, `${label}:`, badge("No", "warn"));
  }
  /** @param {Event} event */
  const change = (event) => {
    cell.set(input(event).checked);
    if (reshapes) cell.form.redraw(name);
  };
  const box = h("input", { type: "checkbox", name, checked: Boolean(cell.get()), change });
  return h("label", { class: "flag" }, box, label);
}

/**
 * A list that holds any of these values.
 * @param {Cell} cell
 * @param {[Json, string][]} options
 */
export function several(cell, options) {
  return options.map(([value, label]) => {
    const others = () => cell.get().filter((/** @type {Json} */ it) => it !== value);
    const member = cell.as(
      (all) => all.includes(value),
      (is) => (is ? [...others(), value] : others()),
    );
    return flag(member, label, { name: `${cell.path}.${value}` });
  });
}

/**
 * @param {Cell} cell
 * @param {string} label
 * @param {Record<string, string>} options By value; that of "" is for no value.
 * @param {{ reshapes?: boolean }} effect
 */
export function choice(cell, label, options, { reshapes } = {}) {
  const value = String(cell.get() ?? "");
  // A value that this list lacks is shown as it is, and not as another.
  const all = { ...options, [value]: options[value] ?? value };
  if (!cell.form.mayEdit) return shown(label, value && all[value]);
  /** @param {Event} event */
  const change = (event) => {
    cell.set(input(event).value || undefined);
    if (reshapes) cell.form.redraw(cell.path);
  };
  return labelled(label, select({ name: cell.path, change }, all, value));
}

/** @param {Cell} service As `Cell.service` gives it. */
export function standing(service) {
  const { authorised = true, active = true } = service.get();
  return !authorised ? "none" : active ? "on" : "off";
}

/**
 * @param {Cell} service
 * @param {string} chosen
 */
export function provide(service, chosen) {
  service.key("authorised", true).set(chosen !== "none");
  service.key("active", true).set(chosen === "on");
}

const STANDINGS = { on: "On", off: "Off", none: "Not authorised" };

/**
 * A service's switch, with its details beside it. Those are kept while it is not authorised.
 * @param {Cell} cell As `Cell.service` gives it.
 * @param {string} label
 * @param {() => Child} details
 */
export function service(cell, label, details = () => null) {
  const now = standing(cell);
  /** @param {Event} event */
  const change = (event) => {
    provide(cell, input(event).value);
    cell.form.redraw(cell.path);
  };
  const control = cell.form.mayEdit
    ? labelled(label, select({ name: cell.path, change }, STANDINGS, now))
    : shown(label, badge(STANDINGS[now], now === "on" ? "good" : "plain"));
  return row(control, now !== "none" && details());
}

/** @param {...Child} children */
export function row(...children) {
  return h("div", { class: "fields" }, ...children);
}

/**
 * Controls that are made only when they are opened.
 * @param {Cell} cell
 * @param {string} name
 * @param {Child} summary
 * @param {() => Child} content
 */
export function fold({ form }, name, summary, content) {
  const body = h("div", { class: "stack" }, form.opened.has(name) && content());
  const head = h("summary", { "data-name": name }, summary);
  const details = h("details", { open: form.opened.has(name) }, head, body);
  details.addEventListener("toggle", () => {
    if (!details.open) form.opened.delete(name);
    else if (!form.opened.has(name)) {
      form.opened.add(name);
      fill(body, content());
    }
  });
  return details;
}

/**
 * A list of objects, to which some can be added and from which any can be removed.
 * @param {Cell} list
 * @param {{ noun: string, fresh: () => Json, ordered?: boolean, focus?: string }} kind
 * @param {(item: Cell) => Child} controls
 */
export function records(list, { noun, fresh, ordered, focus = "" }, controls) {
  const { form, path } = list;
  const items = list.items();
  /** @type {(all: Json[], focused: string) => void} */
  const replace = (all, focused) => {
    list.set(all);
    form.redraw(focused);
  };
  /** @type {(at: number, by: number, sign: string, way: string) => Node} */
  const mover = (at, by, sign, way) => {
    const move = () => {
      const all = list.get();
      replace(all.with(at, all[at + by]).with(at + by, all[at]), `${path}[${at + by}]`);
    };
    const label = `Move ${noun} ${at + 1} ${way}`;
    return button(sign, move, {
      class: "icon",
      title: label,
      "aria-label": label,
      disabled: !items[at + by],
    });
  };
  /** @param {number} at */
  const tools = (at) => {
    const label = `Remove ${noun} ${at + 1}`;
    const remove = () => replace(list.get().toSpliced(at, 1), `${path}+`);
    const movers = ordered &&
      items.length > 1 && [mover(at, -1, "↑", "up"), mover(at, 1, "↓", "down")];
    return h(
      "div",
      { class: "tools" },
      movers,
      button("✕", remove, { class: "icon", title: label, "aria-label": label }),
    );
  };
  const add = () => {
    const item = fresh();
    replace([...list.get(), item], `${path}[${items.length}]${focus}`);
  };
  const entries = items.map((item, at) => {
    const body = h(
      "div",
      { class: "stack", role: "group", "aria-label": `${noun} ${at + 1}` },
      controls(item),
    );
    return h("div", { class: "record" }, body, form.mayEdit && tools(at));
  });
  const adder = form.mayEdit && button(`Add ${noun}`, add, { name: `${path}+`, class: "add" });
  return h("div", { class: "records" }, entries, adder);
}
