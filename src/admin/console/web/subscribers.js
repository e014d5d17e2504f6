// Finding a subscriber.

import { get, isFailure, subscriberPath } from "./api.js";
import { fill, h } from "./dom.js";
import { counted } from "./format.js";
import * as parts from "./parts.js";

/** @import { Visit } from "./main.js" */
/** @typedef {{ total: number, next: string | null, subscribers: { identity: string }[] }} Page */

/** @param {string | undefined} after */
async function list(after) {
  /** @type {Page} */
  let page;
  try {
    page = await get("subscribers", { limit: "120", ...(after && { after }) });
  } catch (error) {
    if (!isFailure(error, 501)) throw error;
    return parts.empty(
      "The profiles are in the HSS, which cannot list them. Find one by its number.",
    );
  }
  if (!page.total) return parts.empty("Nobody has a profile yet. Find a number to give it one.");
  const links = page.subscribers.map((it) => h("li", {}, parts.subscriberLink(it.identity)));
  const next = page.next && parts.address("subscribers", "", { after: page.next });
  return parts.card(
    `${counted(page.total, "subscriber")} with a profile`,
    h("ul", { class: "columns" }, links),
    h(
      "div",
      { class: "row" },
      after && h("a", { class: "button", href: parts.address("subscribers") }, "First page"),
      next && h("a", { class: "button", href: next }, "Next page"),
    ),
  );
}

/** @param {Visit} visit */
export function subscribers({ query }) {
  const trouble = h("div", { class: "trouble" });
  const placeholder = "+1 555 0100, tel:+15550100 or sip:alice@example.net";
  const input = h("input", {
    name: "identity",
    type: "search",
    placeholder,
    required: true,
    "data-first": true,
  });
  const form = parts.question(
    async ({ identity = " " }) => {
      try {
        const state = await get(`${subscriberPath(identity)}/state`);
        parts.visit(parts.address("subscribers", state.identity));
      } catch (error) {
        fill(trouble, parts.problem(error));
      }
    },
    parts.labelled("Number or address, in any spelling", input),
    h("button", { class: "primary" }, "Find"),
  );
  return [parts.heading("Subscribers"), form, trouble, parts.later(() => list(query.after))];
}
