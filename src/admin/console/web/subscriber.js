// One subscriber: registration, calls, completion queues and services.

import { get, isFailure, request, subscriberPath } from "./api.js";
import { latestCalls } from "./calls.js";
import { fill, h, refresh } from "./dom.js";
import { editor } from "./editor.js";
import { counted, moment } from "./format.js";
import * as parts from "./parts.js";

/** @import { Visit } from "./main.js" */
/**
 * @typedef {object} State
 * @property {string} identity
 * @property {string | null} profile_of
 * @property {string[]} aliases
 * @property {boolean | null} registered
 * @property {string | null} registered_until
 * @property {boolean} roaming
 * @property {string | null} country
 * @property {number} calls
 */
/** @typedef {{ id: string, queue: string, service: string, state: string, other_party: string[], expires: string }} Waiting */

/** @param {string[]} identities */
const links = (identities) => identities.map((it) => h("div", {}, parts.subscriberLink(it)));

/** @param {State} state */
function registration({ registered, registered_until, roaming, country, aliases, calls }) {
  const told = parts.badge(
    registered ? "registered" : "not registered",
    registered ? "good" : "warn",
  );
  const abroad = country ? `Roaming in ${country}` : "Roaming";
  return parts.facts({
    Registration: registered === null ? parts.badge("no REGISTER seen") : told,
    Until: registered_until && moment(registered_until),
    Network: registered_until && (roaming ? abroad : "Home"),
    "Also known as": aliases.length > 0 && links(aliases),
    Now: calls ? parts.badge(`in ${counted(calls, "call")}`, "good") : "Not in a call",
  });
}

/**
 * @param {Waiting[]} requests
 * @param {((id: string) => void) | false} revoke
 */
function queues(requests, revoke) {
  if (!requests.length) return parts.empty("No request to be called back is waiting.");
  const rows = requests.map(({ id, queue, service, state, other_party, expires }) => [
    [queue === "caller" ? "Waits for" : "Awaited by", ...links(other_party)],
    [service.toUpperCase(), " ", parts.badge(state)],
    moment(expires),
    revoke && parts.button("Revoke", () => revoke(id), { value: id, class: "danger" }),
  ]);
  return parts.table(["Party", "Request", "Expires", ""], rows);
}

/**
 * @param {string} identity
 * @param {Visit} visit
 */
function status(identity, { left, mayEdit }) {
  const [known, waiting, calls] = [h("div"), h("div"), h("div")];
  const refused = h("div", { class: "trouble" });
  /** @param {string} id */
  const revoke = async (id) => {
    if (!confirm("End this request? The caller will not be called back.")) return;
    try {
      await request(`api/v1/completions/${id}`, { method: "DELETE" });
      fill(refused);
      await update();
    } catch (error) {
      if (!isFailure(error, 404)) fill(refused, parts.problem(error));
    }
  };
  const update = async () => {
    await Promise.all([
      get(`${subscriberPath(identity)}/state`).then((it) => refresh(known, registration(it))),
      get("completions", { identity }).then((it) =>
        refresh(waiting, queues(it.completions, mayEdit && revoke)),
      ),
      latestCalls(identity).then((it) => refresh(calls, it)),
    ]);
  };
  return [
    parts.live(left, update),
    h(
      "div",
      { class: "cards" },
      parts.card("State", known),
      parts.card("Completion queues", refused, waiting),
    ),
    parts.card("Latest calls", calls),
  ];
}

/** @param {Visit} visit */
export function subscriber(visit) {
  const top = h("div", {}, parts.heading(visit.name));
  const content = parts.later(async () => {
    /** @type {State} */
    const { identity, profile_of: holder } = await get(`${subscriberPath(visit.name)}/state`);
    /** @type {(label: string, page: string, query: Record<string, string>) => Node} */
    const link = (label, page, query) =>
      h("a", { class: "button", href: parts.address(page, "", query) }, label);
    const isShared = holder !== null && holder !== identity;
    const actions = [
      link("Recent calls", "calls", { q: identity }),
      link("Simulate a call to it", "simulator", { to: identity }),
    ];
    if (!visit.left.aborted) fill(top, parts.heading(identity, actions));
    return [
      ...status(identity, visit),
      isShared &&
        parts.notice(
          "plain",
          "These are the services of its alias ",
          parts.subscriberLink(holder),
          ".",
        ),
      parts.later(() => editor(holder ?? identity, visit)),
    ];
  });
  return [top, content];
}
