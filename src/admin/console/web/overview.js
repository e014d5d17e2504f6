// The overview: how this node is doing, now and in the last minutes.

import { Failure, get, request } from "./api.js";
import { chart } from "./chart.js";
import { h, refresh } from "./dom.js";
import { duration, number } from "./format.js";
import { health } from "./health.js";
import { address, heading, live } from "./parts.js";

/** @import { Visit } from "./main.js" */
/** @typedef {{ median: number, p95: number } | null} Delay */
/**
 * @typedef {object} Span
 * @property {string} at
 * @property {number} seconds
 * @property {number} calls_active
 * @property {number} started
 * @property {number} refused
 * @property {Record<string, number>} outcomes
 * @property {Record<string, number>} errors
 * @property {Record<string, number>} hss_results
 * @property {Delay} setup
 * @property {Delay} wait
 * @property {Delay} hss
 */
/**
 * @typedef {object} Overview
 * @property {string} version
 * @property {number} uptime_seconds
 * @property {{ peer: string, up: boolean }[]} hss_peers
 * @property {Span} total
 * @property {Span[]} points
 */
/** @typedef {import("./chart.js").Series<Span>} Series */

const RANGES = { 5: "5 min", 15: "15 min", 60: "1 hour" };
const OUTCOMES = {
  answered: "green",
  cancelled: "grey",
  busy: "amber",
  unavailable: "teal",
  barred: "violet",
  rejected: "pink",
  failed: "red",
  code: "blue",
};

/** @param {Record<string, number>} counts */
const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0);

/** @type {(name: string, colour: string, count: (span: Span) => number) => Series} */
const rate = (name, colour, count) => ({ name, colour, value: (it) => count(it) / it.seconds });

/**
 * The HSS has done its work also when it knows no such user, or somebody else wrote first.
 * @param {Span} span
 */
function hssAnswers({ hss_results: { success = 0, user_unknown = 0, conflict = 0 } }) {
  return success + user_unknown + conflict;
}

/**
 * @param {string} title
 * @param {"setup" | "wait" | "hss"} key
 */
function delays(title, key) {
  /** @type {Series[]} */
  const series = [
    { name: "median", colour: "blue", value: (it) => it[key]?.median },
    { name: "95th percentile", colour: "amber", value: (it) => it[key]?.p95 },
  ];
  return chart({ title, series, format: duration });
}

function callCharts() {
  const arrivals = [
    rate("admitted", "blue", (it) => it.started),
    rate("refused", "red", (it) => it.refused),
  ];
  const outcomes = Object.entries(OUTCOMES).map(([name, colour]) => {
    return rate(name, colour, (it) => it.outcomes[name] ?? 0);
  });
  return [
    chart({ title: "New calls a second", series: arrivals, format: number }),
    chart({
      title: "Ended calls a second, by outcome",
      series: outcomes,
      format: number,
      stacked: true,
    }),
    delays("Delay from INVITE to ringing or refusal", "setup"),
    delays("Delay before mmtel reads a datagram", "wait"),
  ];
}

function hssCharts() {
  const failed = rate("failed", "red", (it) => sum(it.hss_results) - hssAnswers(it));
  const series = [rate("answered", "blue", hssAnswers), failed];
  return [
    chart({ title: "HSS requests a second", series, format: number }),
    delays("HSS delay", "hss"),
  ];
}

/** @param {Overview} overview */
function tiles({ total, points }) {
  const [ended, last] = [sum(total.outcomes), points.at(-1) ?? total];
  const figures = {
    "Calls in progress": number(total.calls_active),
    "New calls a second": number(last.started / (last.seconds || 1)),
    "Ended calls": number(ended),
    Answered: ended ? `${number((100 * (total.outcomes.answered ?? 0)) / ended)}%` : "–",
    "Failed or refused": number((total.outcomes.failed ?? 0) + total.refused),
  };
  return Object.entries(figures).map(([name, figure]) => {
    return h("div", { class: "card tile" }, h("span", {}, name), h("b", {}, figure));
  });
}

/** Why the node should get no calls, if it should not. */
async function unreadiness() {
  try {
    await request("readyz");
    return undefined;
  } catch (error) {
    if (error instanceof Failure && error.status === 503) return error.message;
    throw error;
  }
}

/** @param {Visit} visit */
export function overview({ query, left }) {
  const minutes = Object.keys(RANGES).find((it) => it === query.minutes) ?? "5";
  const ranges = Object.entries(RANGES).map(([value, label]) => {
    const href = address("overview", "", { minutes: value });
    return h("a", { href, "aria-current": value === minutes && "true" }, label);
  });
  const [calls, hss] = [callCharts(), hssCharts()];
  const [figures, states] = [h("div", { class: "tiles" }), h("div", { class: "cards" })];
  const charts = h("div", { class: "charts" });
  const trouble = live(left, async () => {
    /** @type {[Overview, string | undefined]} */
    const [now, unready] = await Promise.all([get("overview", { minutes }), unreadiness()]);
    const shown = now.hss_peers.length ? [...calls, ...hss] : calls;
    if (!charts.childElementCount) charts.append(...shown.map((it) => it.element));
    shown.forEach((it) => it.draw(now.points, Number(minutes)));
    refresh(figures, tiles(now));
    refresh(states, await health(now, unready));
  });
  const range = h("nav", { class: "switch", "aria-label": "Time shown" }, ranges);
  return [heading("Overview", range), trouble, figures, states, charts];
}
