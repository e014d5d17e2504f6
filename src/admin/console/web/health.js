// The overview's cards on health: this node, the HSS, the cluster, and errors.

import { get } from "./api.js";
import { h } from "./dom.js";
import { duration, moment, number } from "./format.js";
import { badge, card, empty, facts, problem, table } from "./parts.js";

/** @import { Overview } from "./overview.js" */
/** @typedef {{ name: string, this: boolean, version: string, started: string, state: string, calls: number, holds_queues: boolean }} Member */
/** @typedef {{ clustered: boolean, redis: string | null, nodes: Member[] }} Cluster */

/** @param {Overview["hss_peers"]} peers */
function hss(peers) {
  if (!peers.length) return empty("None is set up, so the profiles are in the store.");
  const states = peers.map(({ peer, up }) => [
    peer,
    up ? badge("up", "good") : badge("down", "bad"),
  ]);
  return facts(Object.fromEntries(states));
}

/** @param {Record<string, number>} errors */
function troubles(errors) {
  const counts = Object.entries(errors).map(([kind, count]) => [kind, number(count)]);
  return counts.length ? facts(Object.fromEntries(counts)) : empty("None in this time.");
}

/** @param {Member[]} nodes */
function cluster(nodes) {
  const rows = nodes.map((node) => [
    [node.name, node.this && h("span", { class: "faint" }, " this one")],
    badge(node.state, node.state === "serving" ? "good" : node.state === "silent" ? "bad" : "warn"),
    number(node.calls),
    node.holds_queues && "held here",
    moment(node.started),
    node.version,
  ]);
  const headings = ["Node", "State", "Calls", "Completion queues", "Started", "Version"];
  return h("section", { class: "card wide" }, h("h2", {}, "Cluster"), table(headings, rows));
}

/**
 * @param {Overview} overview
 * @param {string | undefined} unready Why the node should get no calls.
 */
export async function health({ version, uptime_seconds, hss_peers, total }, unready) {
  // Trouble with the cluster must not hide how this node is.
  /** @type {Cluster & { failure?: unknown }} */
  const { clustered, redis, nodes, failure } = await get("cluster").catch((failure) => ({
    failure,
  }));
  const node = facts({
    State: unready ? [badge("not ready", "bad"), " ", unready] : badge("ready", "good"),
    Redis: redis && badge(redis, redis === "up" ? "good" : "bad"),
    "Up for": duration(uptime_seconds),
    Version: version,
  });
  return [
    card("This node", node),
    card("HSS", hss(hss_peers)),
    card("Errors", troubles(total.errors)),
    failure ? card("Cluster", problem(failure)) : clustered && cluster(nodes),
  ];
}
