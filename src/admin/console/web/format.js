// Numbers and times as people read them. Times are in the browser's zone.

const short = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** @param {number} value */
export function number(value) {
  return value >= 1000 ? Math.round(value).toLocaleString("en") : short.format(value);
}

/** @param {number} seconds */
export function duration(seconds) {
  /** @type {(large: number, one: string, small: number, other: string) => string} */
  const two = (large, one, small, other) =>
    `${Math.floor(seconds / large)} ${one} ${Math.floor((seconds % large) / small)} ${other}`;
  if (seconds === 0) return "0";
  if (seconds < 1) return `${number(seconds * 1000)} ms`;
  if (seconds < 60) return `${number(seconds)} s`;
  if (seconds < 3600) return two(60, "min", 1, "s");
  return seconds < 86_400 ? two(3600, "h", 60, "min") : two(86_400, "d", 3600, "h");
}

/** @param {string | number} time */
export function clock(time) {
  return new Date(time).toLocaleTimeString("en-GB");
}

/**
 * With the date, unless that is today's.
 * @param {string} time
 */
export function moment(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday
    ? clock(time)
    : `${date.toLocaleDateString("en-GB", { dateStyle: "medium" })} ${clock(time)}`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * The number in a URI, or else the URI without its parameters.
 * @param {string} uri
 */
export function party(uri) {
  return /^(?:tel|sips?):(\+\d+)(?:[@;]|$)/.exec(uri)?.[1] ?? uri.split(";")[0];
}
