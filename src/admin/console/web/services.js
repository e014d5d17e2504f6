// The form of a whole profile: its sections, and those of the simple services.

import { same } from "./cell.js";
import { h } from "./dom.js";
import { choice, flag, fold, row, service, several, shown, text, whole } from "./fields.js";
import { closedGroups, flexibleAlerting, multipleProfiles, personalNetwork } from "./groups.js";
import { badge, button, empty } from "./parts.js";
import { barring, forwarding } from "./rules.js";

/** @import { Cell, Json } from "./cell.js" */
/** @import { Child } from "./dom.js" */

/** @param {Cell} profile */
function identity(profile) {
  /** @type {(key: string, label: string) => Node} */
  const presentation = (key, label) => {
    const cell = profile.service(key, true);
    return service(cell, label, () =>
      flag(cell.key("override", false), "Also when it is withheld"),
    );
  };
  /** @type {(key: string, label: string) => Node} */
  const restriction = (key, label) => {
    const cell = profile.service(key);
    return service(cell, label, () => [
      choice(cell.key("mode", "temporary"), "Mode", {
        temporary: "Chosen for each call",
        permanent: "Permanent",
      }),
      choice(cell.key("default", "restricted"), "Unless chosen", {
        restricted: "Withheld",
        "not-restricted": "Shown",
      }),
      key === "oir" &&
        choice(cell.key("restriction", "identity"), "Withholds", {
          identity: "The identity",
          headers: "All private headers",
        }),
    ]);
  };
  return [
    presentation("oip", "See who calls (OIP)"),
    restriction("oir", "Withhold when calling (OIR)"),
    presentation("tip", "See who answers (TIP)"),
    restriction("tir", "Withhold when answering (TIR)"),
  ];
}

/** @param {Cell} profile */
function calls(profile) {
  const [waiting, malicious] = [
    profile.service("waiting"),
    profile.service("malicious_identification"),
  ];
  const plain = {
    hold: "Hold",
    transfer: "Transfer",
    conference: "Conference",
    message_waiting: "Message waiting",
  };
  const modes = { temporary: "On request", permanent: "Every call" };
  return [
    service(waiting, "Call waiting", () =>
      flag(waiting.key("notify_caller", false), "Tell the caller"),
    ),
    row(Object.entries(plain).map(([key, label]) => service(profile.service(key), label))),
    service(malicious, "Malicious call identification", () =>
      choice(malicious.key("mode", "temporary"), "Records", modes),
    ),
  ];
}

/** @param {Cell} profile */
function completion(profile) {
  return [
    row(
      service(profile.service("completion_busy"), "On busy (CCBS)"),
      service(profile.service("completion_no_reply"), "On no reply (CCNR)"),
      service(profile.service("completion_not_logged_in"), "When not registered (CCNL)"),
      flag(profile.key("completion_active", true), "The user's own switch is on"),
    ),
    row(whole(profile.key("completion_queue"), "Callers who may wait", [0, 5], "Server's setting")),
  ];
}

/** @param {Cell} profile */
function operatorBarring(profile) {
  const cell = profile.group("operator_barring");
  const all = { "": "Not barred", all: "All barred" };
  const abroad = { ...all, abroad: "Barred while abroad" };
  const international = { ...all, international: "International" };
  const targets = {
    ...international,
    "premium-rate": "Premium rate",
    "international-or-premium-rate": "International or premium",
  };
  const outgoing = {
    ...international,
    "international-except-home": "International, except home",
    ...abroad,
  };
  return [
    row(
      choice(cell.key("outgoing"), "Outgoing calls", outgoing),
      choice(cell.key("incoming"), "Incoming calls", abroad),
      choice(cell.key("roaming"), "Roaming", abroad),
    ),
    row(
      choice(cell.key("premium_rate_information"), "Premium rate, information", abroad),
      choice(cell.key("premium_rate_entertainment"), "Premium rate, entertainment", abroad),
      choice(cell.key("forwarding_registration"), "New forwarding targets", targets),
      choice(cell.key("transfer"), "Transfers", targets),
    ),
    row(
      several(
        cell.list("operator_specific"),
        [1, 2, 3, 4].map((it) => [it, `Bar list ${it}`]),
      ),
      flag(cell.key("service_management", false), "Bar Ut and dial codes"),
    ),
  ];
}

/** @param {Cell} profile */
function tones(profile) {
  const [chosen, signal] = [
    profile.group("alerting_tone_choice"),
    profile.service("ringing_signal"),
  ];
  return [
    service(profile.service("alerting_tone"), "Alerting tone (CAT)", () => [
      text(chosen.key("name"), "Tone that callers hear"),
      flag(chosen.key("active", true), "The user's own switch is on"),
    ]),
    service(signal, "Ringing signal (CRS)", () => [
      text(signal.key("outgoing"), "Tone on outgoing calls"),
      text(signal.key("incoming"), "Tone on incoming calls"),
      flag(signal.key("refuses_callers", false), "Refuse callers' tones"),
    ]),
  ];
}

/** @param {Cell} profile */
function charges(profile) {
  const [advice, charging] = [profile.group("advice_of_charge"), profile.group("charging")];
  const moments = {
    setup: "Advice at set-up",
    during: "Advice during a call",
    end: "Advice at the end",
  };
  const kinds = { "": "Not set", information: "Information", charging: "Charging" };
  const formats = {
    "": "Not set",
    monetary: "Money",
    "non-monetary": "Units",
    cai: "Charge advice information",
  };
  return [
    row(
      text(charging.key("tariff"), "Tariff"),
      text(charging.key("spending_limit"), "Spending limit", {
        inputmode: "decimal",
        placeholder: "None",
      }),
      text(advice.key("currency"), "Currency"),
    ),
    Object.entries(moments).map(([key, label]) => {
      const cell = advice.service(key);
      return service(cell, label, () => [
        choice(cell.key("obligatory"), "Is for", kinds),
        choice(cell.key("format"), "Format", formats),
      ]);
    }),
  ];
}

/** @param {Cell} profile */
function access(profile) {
  const cell = profile.group("access");
  if (!cell.form.mayEdit) {
    const note = "The read-only role sees no password or login.";
    return row(shown("Wrong tries", cell.key("wrong_passwords", 0).get()), empty(note));
  }
  /** @type {(key: string, label: string, placeholder: string) => Child} */
  const secret = (key, label, placeholder) => {
    // The server keeps a secret that is left out, and removes one that is null.
    const own = cell.key(key).as(
      (it) => it,
      (it) => it ?? null,
    );
    if (!String(own.get()).startsWith("$")) {
      return text(own, label, { type: "password", autocomplete: "new-password", placeholder });
    }
    const remove = () => {
      own.set(undefined);
      cell.form.redraw(own.path);
    };
    return [shown(label, "Is set"), button("Remove or replace", remove, { name: own.path })];
  };
  return [
    row(
      secret("barring_password", "Barring password", "Four digits"),
      whole(cell.key("wrong_passwords", 0), "Wrong tries", [0, 255]),
    ),
    row(secret("ut_login", "Ut login", "NAME:PASSWORD")),
  ];
}

/**
 * Each with the keys of the profile that it edits, and what to call each of them in its summary.
 * @type {{ title: string, keys: Record<string, string>, controls: (profile: Cell) => Child }[]}
 */
export const SECTIONS = [
  { title: "Forwarding", keys: { diversion: "on" }, controls: forwarding },
  {
    title: "Incoming barring",
    keys: { incoming_barring: "on" },
    controls: (it) => barring(it.service("incoming_barring"), "Incoming barring"),
  },
  {
    title: "Outgoing barring",
    keys: { outgoing_barring: "on" },
    controls: (it) => barring(it.service("outgoing_barring"), "Outgoing barring"),
  },
  {
    title: "Identity",
    keys: { oip: "OIP", oir: "OIR", tip: "TIP", tir: "TIR" },
    controls: identity,
  },
  {
    title: "Waiting, hold and others",
    keys: {
      waiting: "waiting",
      hold: "hold",
      transfer: "transfer",
      conference: "conference",
      message_waiting: "MWI",
      malicious_identification: "MCID",
    },
    controls: calls,
  },
  {
    title: "Call completion",
    keys: {
      completion_busy: "CCBS",
      completion_no_reply: "CCNR",
      completion_not_logged_in: "CCNL",
      completion_active: "",
      completion_queue: "",
    },
    controls: completion,
  },
  { title: "Operator barring", keys: { operator_barring: "set" }, controls: operatorBarring },
  {
    title: "Tones",
    keys: { alerting_tone: "CAT", alerting_tone_choice: "", ringing_signal: "CRS" },
    controls: tones,
  },
  {
    title: "Charges",
    keys: { advice_of_charge: "advice", charging: "tariff or limit" },
    controls: charges,
  },
  { title: "Flexible alerting", keys: { flexible_alerting: "on" }, controls: flexibleAlerting },
  { title: "Personal network", keys: { personal_network: "on" }, controls: personalNetwork },
  { title: "Closed user groups", keys: { closed_groups: "set" }, controls: closedGroups },
  { title: "Multiple profiles", keys: { multiple_profiles: "set" }, controls: multipleProfiles },
  { title: "Passwords", keys: { access: "set" }, controls: access },
];

/**
 * The titles of the sections in which two profiles differ.
 * @param {Json} one
 * @param {Json} other
 */
export function differences(one, other) {
  const differing = SECTIONS.filter(({ keys }) =>
    Object.keys(keys).some((key) => !same(one[key], other[key])),
  );
  return differing.map((section) => section.title);
}

/** @param {Cell} profile */
export function sections(profile) {
  /** @param {string} key */
  const runs = (key) => {
    const { authorised = true, active = true } = profile
      .service(key, key === "oip" || key === "tip")
      .get();
    return authorised && active;
  };
  return SECTIONS.map(({ title, keys, controls }) => {
    const on = Object.entries(keys).filter(([key, word]) => word && runs(key));
    const summary = [h("b", {}, title), ...on.map(([, word]) => badge(word, "good"))];
    return fold(profile, title, summary, () => controls(profile));
  });
}
