// A chart of values over time, as lines or as stacked bars.

import { fill, h, svg } from "./dom.js";
import { clock } from "./format.js";

/** @typedef {{ at: string, seconds: number }} Point The time that ends at `at`. */
/**
 * @template P
 * @typedef {object} Series
 * @property {string} name
 * @property {string} colour A class of the style sheet.
 * @property {(point: P) => number | undefined} value
 */

const [WIDTH, HEIGHT] = [560, 170];
const [LEFT, RIGHT, TOP, BOTTOM] = [56, WIDTH - 6, 8, HEIGHT - 22];

/**
 * The top of an axis: 1, 2 or 5 times a power of ten.
 * @param {number} highest
 */
function ceiling(highest) {
  if (highest <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(highest));
  return power * ([1, 2, 5].find((step) => step * power >= highest) ?? 10);
}

/** @typedef {{ x: (time: number) => number, y: (value: number) => number }} Scale */

/**
 * @template {Point} P
 * @param {Series<P>} series
 * @param {P[]} points
 * @param {Scale} scale
 */
function line(series, points, { x, y }) {
  let isDrawing = false;
  const steps = points.map((point) => {
    const [value, continues] = [series.value(point), isDrawing];
    isDrawing = value !== undefined;
    if (value === undefined) return "";
    // The stroke of no length shows a point that has no neighbour.
    return `${continues ? "L" : "M"}${x(Date.parse(point.at))} ${y(value)}h0`;
  });
  return svg("path", { class: `line ${series.colour}`, d: steps.join("") });
}

/**
 * @template {Point} P
 * @param {Series<P>[]} all
 * @param {P} point
 * @param {Scale} scale
 */
function stack(all, point, { x, y }) {
  const end = Date.parse(point.at);
  const left = x(end - point.seconds * 1000);
  let below = 0;
  return all.flatMap((series) => {
    const value = series.value(point) ?? 0;
    below += value;
    const size = { width: Math.max(x(end) - left - 1, 1), height: BOTTOM - y(value) };
    return value ? [svg("rect", { class: series.colour, x: left, y: y(below), ...size })] : [];
  });
}

/**
 * Gives the chart, and a function that draws the points of the last `minutes` in it. Its legend
 * has the values of the newest point, or of the one under the pointer.
 * @template {Point} P
 * @param {{ title: string, series: Series<P>[], format: (value: number) => string, stacked?: boolean }} chart
 */
export function chart({ title, series, format, stacked }) {
  const plot = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  const [legend, time] = [h("ul", { class: "legend" }), h("span", { class: "faint" })];
  const cursor = svg("line", { class: "cursor", y1: TOP, y2: BOTTOM });
  /** @type {number | undefined} */
  let pointer;
  let explain = () => {};
  plot.addEventListener("pointermove", (event) => {
    const box = plot.getBoundingClientRect();
    if (event instanceof PointerEvent) pointer = ((event.clientX - box.left) / box.width) * WIDTH;
    explain();
  });
  plot.addEventListener("pointerleave", () => {
    pointer = undefined;
    explain();
  });

  /** @type {(points: P[], minutes: number) => void} */
  const draw = (points, minutes) => {
    const end = points.length ? Date.parse(points[points.length - 1].at) : Date.now();
    const start = end - minutes * 60_000;
    const heights = points.flatMap((point) => {
      const values = series.map((it) => it.value(point) ?? 0);
      return stacked ? [values.reduce((sum, value) => sum + value)] : values;
    });
    const top = ceiling(Math.max(0, ...heights));
    /** @type {Scale} */
    const scale = {
      x: (at) => LEFT + Math.max(0, (at - start) / (end - start)) * (RIGHT - LEFT),
      y: (value) => BOTTOM - (value / top) * (BOTTOM - TOP),
    };
    const levels = [0, top / 2, top].flatMap((value) => [
      svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: scale.y(value), y2: scale.y(value) }),
      svg("text", { x: LEFT - 8, y: scale.y(value) + 4, "text-anchor": "end" }, format(value)),
    ]);
    const times = ["start", "middle", "end"].map((anchor, index) => {
      const at = start + ((end - start) * index) / 2;
      return svg("text", { x: scale.x(at), y: HEIGHT - 4, "text-anchor": anchor }, clock(at));
    });
    const marks = stacked
      ? points.flatMap((point) => stack(series, point, scale))
      : series.map((it) => line(it, points, scale)).reverse();
    const middle = { x: (LEFT + RIGHT) / 2, y: scale.y(top * 0.75) + 4, "text-anchor": "middle" };
    const nothing = !heights.some(Boolean) && svg("text", middle, "None in this time");
    fill(plot, levels, times, marks, nothing, cursor);

    explain = () => {
      const place = (/** @type {P} */ point) => scale.x(Date.parse(point.at));
      const point = points.find((it) => place(it) >= (pointer ?? Infinity)) ?? points.at(-1);
      const x = point && pointer !== undefined ? place(point) : -1;
      for (const name of ["x1", "x2"]) cursor.setAttribute(name, String(x));
      const shown = series.filter((it) => !stacked || points.some(it.value));
      const entries = shown.map((it) => {
        const value = point && it.value(point);
        const figure = h("b", {}, value === undefined ? "–" : format(value));
        return h("li", {}, h("i", { class: it.colour }), it.name, figure);
      });
      fill(legend, entries);
      fill(time, point && clock(point.at));
    };
    explain();
  };
  const caption = h("figcaption", {}, h("h2", {}, title), time);
  return { element: h("figure", { class: "card chart" }, caption, plot, legend), draw };
}
