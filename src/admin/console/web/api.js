// Requests to the admin API. Paths are relative, so that a proxy may serve it under any prefix.

/** Kept for this tab only, and sent in a header, so that no other page can make use of it. */
const TOKEN = "mmtel-token";
/** Longer than the server waits for an HSS or a disk. */
const PATIENCE_MILLISECONDS = 70_000;

export class Failure extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {unknown} error
 * @param {number} status
 */
export function isFailure(error, status) {
  return error instanceof Failure && error.status === status;
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN) !== null;
}

/** @param {string | null} token */
export function keepToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

/**
 * Fails unless the status is one of success. A refused token is also an `unauthorised` event.
 * @param {string} path
 * @param {{ method?: string, headers?: Record<string, string>, body?: string }} options
 */
export async function request(path, { method, headers, body } = {}) {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(path, {
    method,
    body,
    headers: { ...headers, ...(token && { Authorization: `Bearer ${token}` }) },
    cache: "no-store",
    signal: AbortSignal.timeout(PATIENCE_MILLISECONDS),
  }).catch(() => {
    throw new Failure(0, "The server does not answer.");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthorised"));
  const type = response.headers.get("Content-Type") ?? "";
  const isOurs = type.startsWith("application/json") || type.startsWith("text/plain");
  const text =
    isOurs && (type.includes("json") ? (await response.json()).error : await response.text());
  throw new Failure(response.status, text || `The answer was ${response.status}.`);
}

/**
 * @param {string} path Under `api/v1`.
 * @param {Record<string, string>} query
 */
export async function get(path, query = {}) {
  return (await request(`api/v1/${path}?${new URLSearchParams(query)}`)).json();
}

/** @param {string} identity */
export function subscriberPath(identity) {
  return `subscribers/${encodeURIComponent(identity)}`;
}
