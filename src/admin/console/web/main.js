// The frame of the console: who is looking, and which page the address names.

import { get, hasToken, isFailure, keepToken } from "./api.js";
import { call } from "./call.js";
import { calls } from "./calls.js";
import { fill, h } from "./dom.js";
import { overview } from "./overview.js";
import { address, badge, button, empty, heading, problem } from "./parts.js";
import { signIn } from "./sign-in.js";
import { simulator } from "./simulator.js";
import { subscriber } from "./subscriber.js";
import { subscribers } from "./subscribers.js";

/** @import { Child } from "./dom.js" */
/**
 * What a page is given.
 * @typedef {object} Visit
 * @property {string} name Of the subscriber or the call.
 * @property {Record<string, string>} query
 * @property {boolean} mayEdit
 * @property {AbortSignal} left
 * @property {(hasChanges: () => boolean) => void} guard Has the user confirm before changes are lost.
 */
/** @typedef {(visit: Visit) => Child} Page */

/** @type {Map<string, { label: string, all: Page, one?: Page }>} */
const PAGES = new Map([
  ["overview", { label: "Overview", all: overview }],
  ["subscribers", { label: "Subscribers", all: subscribers, one: subscriber }],
  ["calls", { label: "Calls", all: calls, one: call }],
  ["simulator", { label: "Simulator", all: simulator }],
]);

const [bar, main] = /** @type {HTMLElement[]} */ ([
  document.getElementById("bar"),
  document.getElementById("page"),
]);

/** @type {string | undefined} Not known until the server has taken the token. */
let role;
/** @type {{ hash: string, leaving: AbortController, hasChanges: () => boolean }} */
let shown = { hash: "", leaving: new AbortController(), hasChanges: () => false };

/** @param {string} [current] */
function frame(current) {
  const links = [...PAGES].map(([name, { label }]) => {
    return h("a", { href: address(name), "aria-current": name === current && "page" }, label);
  });
  const signOut = () => {
    if (!mayLeave()) return;
    keepToken(null);
    start();
  };
  fill(
    bar,
    h("span", { class: "brand" }, "mmtel"),
    role && h("nav", { "aria-label": "Pages" }, links),
    role === "reader" && badge("read-only", "warn"),
    role && hasToken() && button("Sign out", signOut),
  );
}

function mayLeave() {
  return !shown.hasChanges() || confirm("Your changes are not saved. Leave anyway?");
}

/**
 * @param {Page} page
 * @param {{ section?: string, name?: string, query?: Record<string, string> }} place
 */
function show(page, { section, name = "", query = {} } = {}) {
  shown.leaving.abort();
  shown = {
    hash: location.hash,
    leaving: new AbortController(),
    hasChanges: () => false,
  };
  const visit = shown;
  const guard = (/** @type {() => boolean} */ hasChanges) => (visit.hasChanges = hasChanges);
  frame(section);
  fill(
    main,
    page({ name, query, mayEdit: role === "operator", left: visit.leaving.signal, guard }),
  );
  scrollTo(0, 0);
  const first = main.querySelector("[data-first]");
  (first instanceof HTMLElement ? first : main).focus({ preventScroll: true });
}

/** @param {string} text */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function route() {
  const [, named, name, search] = /^#?\/?([^/?]*)\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const section = named || "overview";
  const page = PAGES.get(section)?.[name ? "one" : "all"];
  const query = Object.fromEntries(new URLSearchParams(search));
  show(page ?? (() => [heading("No such page"), empty("Choose one above.")]), {
    section,
    name: decoded(name),
    query,
  });
}

function askForToken() {
  role = undefined;
  show(() => signIn(start));
}

async function start() {
  role = undefined;
  try {
    ({ role } = await get("access"));
    route();
  } catch (error) {
    if (isFailure(error, 401)) askForToken();
    else show(() => [heading("Not connected", button("Try again", start)), problem(error)]);
  }
}

addEventListener("hashchange", () => {
  if (!role) return;
  if (mayLeave()) route();
  else history.replaceState(null, "", shown.hash);
});
addEventListener("beforeunload", (event) => shown.hasChanges() && event.preventDefault());
addEventListener("unauthorised", () => role && askForToken());
start();
