// The forms of the services that tie a user to other numbers.

import { isObject } from "./cell.js";
import { h } from "./dom.js";
import { choice, flag, lines, records, row, service, several, text, whole } from "./fields.js";
import { address } from "./parts.js";

/** @import { Cell, Json } from "./cell.js" */

/**
 * The switch of an object that means something even while it is empty.
 * @param {Cell} cell
 * @param {string} label
 * @param {Json} fresh
 */
function presence(cell, label, fresh = {}) {
  return flag(
    cell.as(isObject, (is) => (is ? fresh : undefined)),
    label,
    { reshapes: true },
  );
}

/** @param {Cell} pilot */
function pilotControls(pilot) {
  const members = records(pilot.list("members"), { noun: "member", fresh: () => "" }, (item) => {
    const member = item.as(
      (it) => (isObject(it) ? it : { identity: it }),
      (it) => it,
    );
    return row(
      text(member.key("identity"), "Member"),
      flag(member.key("active", true), "Is alerted"),
    );
  });
  return [
    row(
      text(pilot.key("identity"), "Pilot identity"),
      choice(pilot.key("group_type", "single-user"), "The group is busy if", {
        "single-user": "Any member is",
        "multiple-users": "All members are",
      }),
      choice(pilot.key("membership", "permanent"), "Membership", {
        permanent: "Permanent",
        demand: "On demand",
      }),
      flag(pilot.key("is_member", false), "The pilot is a member"),
    ),
    members,
  ];
}

/** @param {Cell} profile */
export function flexibleAlerting(profile) {
  const cell = profile.service("flexible_alerting");
  const pilot = cell.key("pilot");
  return [
    service(cell, "Flexible alerting", () => presence(pilot, "This is the pilot of a group")),
    pilot.get() && pilotControls(pilot),
    h("h3", {}, "Groups that this user is a member of"),
    records(cell.list("groups"), { noun: "group", fresh: () => ({}) }, (group) =>
      row(
        text(group.key("pilot"), "Pilot"),
        flag(group.key("active", true), "Active"),
        flag(group.key("default", false), "Default group"),
      ),
    ),
  ];
}

/** @param {Cell} profile */
export function personalNetwork(profile) {
  const cell = profile.service("personal_network");
  const control = cell.key("access_control");
  return [
    service(cell, "Personal network", () => [
      lines(cell.list("members"), "Members"),
      lines(cell.list("redirect"), "Redirect calls to"),
    ]),
    row(
      presence(control, "Access control"),
      control.get() && [
        lines(control.list("allow"), "Allowed callers"),
        text(control.key("controller"), "Controller"),
      ],
    ),
  ];
}

/** @param {Cell} profile */
export function closedGroups(profile) {
  const cell = profile.group("closed_groups");
  const groups = cell.list("groups");
  return [
    records(groups, { noun: "group", fresh: () => ({ index: groups.get().length + 1 }) }, (group) =>
      row(
        whole(group.key("index"), "Index", [0, 32_767]),
        text(group.key("interlock"), "Interlock code", { placeholder: "0310:1A2B" }),
        choice(group.key("barred"), "Barred in the group", {
          "": "Nothing",
          incoming: "Incoming calls",
          outgoing: "Outgoing calls",
        }),
        flag(group.key("preferential", false), "Preferential"),
      ),
    ),
    row(
      choice(cell.key("outgoing_access"), "Calls out of the groups", {
        "": "Barred",
        permanent: "Allowed",
        "per-call": "Allowed on request",
      }),
      flag(cell.key("incoming_access", false), "Take calls from outside"),
    ),
  ];
}

/**
 * What can be provisioned per profile, with the keys that go with it besides its own.
 * @type {[string, string, string[]?][]}
 */
const SEPARABLE = [
  ["oir", "OIR"],
  ["diversion", "Forwarding"],
  ["incoming_barring", "Incoming barring"],
  ["outgoing_barring", "Outgoing barring"],
  ["operator_barring", "Operator barring"],
  ["waiting", "Waiting"],
  ["hold", "Hold"],
  [
    "completion",
    "Completion",
    ["busy", "no_reply", "not_logged_in", "active", "queue"].map((it) => `completion_${it}`),
  ],
  ["conference", "Conference"],
  ["transfer", "Transfer"],
  ["advice_of_charge", "Charges", ["charging"]],
];

/**
 * `per_profile`, such that a service which was shared starts out the same in every profile, and one
 * that becomes shared keeps the default profile's data.
 * @param {Cell} profile
 * @param {Cell} multiple
 */
function separated(profile, multiple) {
  const list = multiple.key("per_profile");
  return list.as(
    (it) => [it ?? SEPARABLE.slice(0, 4).map(([name]) => name)].flat(),
    (chosen) => {
      const further = multiple
        .list("profiles")
        .items()
        .map((it) => it.key("services"));
      for (const [name, , more = []] of SEPARABLE) {
        if (chosen.includes(name) === separated(profile, multiple).get().includes(name)) continue;
        for (const services of further.filter((it) => it.get())) {
          for (const key of [name, ...more])
            services.key(key).set(chosen.includes(name) ? profile.get()[key] : undefined);
          // The barring of service management is always shared.
          services.group("operator_barring").key("service_management").set(undefined);
        }
      }
      return chosen;
    },
  );
}

/** @param {Cell} profile */
export function multipleProfiles(profile) {
  const cell = profile.group("multiple_profiles");
  const all = cell.list("profiles");
  const isFree = (/** @type {number} */ id) =>
    id !== cell.key("default", 1).get() && all.items().every((it) => it.key("id").get() !== id);
  const profiles = records(
    all,
    { noun: "profile", fresh: () => ({ id: [1, 2, 3, 4].find(isFree) }) },
    (one) => {
      const [number] = one.list("numbers").get();
      const link =
        one.key("services").get() &&
        h("a", { class: "flag", href: address("subscribers", number) }, "Its services");
      return row(
        whole(one.key("id"), "Profile", [1, 4]),
        lines(one.list("numbers"), "Numbers"),
        link,
      );
    },
  );
  if (!Object.keys(cell.get()).length) return profiles;
  return [
    profiles,
    row(
      whole(cell.key("default"), "Default profile", [1, 4], "1"),
      whole(cell.key("registered"), "Registered profile", [1, 4]),
    ),
    h("h3", {}, "What each profile has of its own"),
    row(
      several(
        separated(profile, cell),
        SEPARABLE.map(([name, label]) => [name, label]),
      ),
    ),
  ];
}
