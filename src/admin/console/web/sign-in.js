// Asking for the token.

import { hasToken, keepToken } from "./api.js";
import { fill, h } from "./dom.js";
import { heading, labelled, notice, question } from "./parts.js";

/** @param {() => void} entered */
export function signIn(entered) {
  const refusal = () => notice("bad", "That token is not accepted.");
  const trouble = h("div", { class: "trouble" }, hasToken() && refusal());
  keepToken(null);
  const input = h("input", {
    name: "token",
    type: "password",
    required: true,
    "data-first": true,
    autocomplete: "current-password",
  });
  const form = question(
    ({ token = "" }) => {
      // Anything else could not be sent in a header.
      if (!/^[!-~]+$/.test(token)) return fill(trouble, refusal());
      keepToken(token);
      entered();
    },
    labelled("Token", input),
    h("button", { class: "primary" }, "Sign in"),
  );
  const hint = [
    "This server wants its ",
    h("code", {}, "admin.token"),
    ", or ",
    h("code", {}, "admin.read_token"),
    " just to look.",
  ];
  return h(
    "div",
    { class: "stack narrow" },
    heading("Sign in"),
    h("p", { class: "faint" }, hint),
    form,
    trouble,
  );
}
