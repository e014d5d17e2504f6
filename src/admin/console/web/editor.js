// Editing a profile: loading it, saving it, and what to do when somebody else has saved first.

import { isFailure, request, subscriberPath } from "./api.js";
import { Cell, isObject, same } from "./cell.js";
import { fill, h } from "./dom.js";
import { button, notice, problem } from "./parts.js";
import { SECTIONS, differences, sections } from "./services.js";

/** @import { Json } from "./cell.js" */
/** @import { Child } from "./dom.js" */
/** @import { Visit } from "./main.js" */
/** @typedef {{ profile: Json, tag: string | null }} Stored No tag if there is no profile. */

/** A user without a profile may hold, and must not lose that by gaining one. */
const INITIAL = { hold: true };

/**
 * @param {string} path
 * @returns {Promise<Stored>}
 */
async function load(path) {
  try {
    const response = await request(path, { headers: { Accept: "application/json" } });
    // A proxy that compresses marks the tag as weak.
    return {
      profile: await response.json(),
      tag: (response.headers.get("ETag") ?? "").replace(/^W\//, ""),
    };
  } catch (error) {
    if (isFailure(error, 404)) return { profile: INITIAL, tag: null };
    throw error;
  }
}

/**
 * `theirs`, with the services that `mine` has changed since `base`.
 * @param {Json} base
 * @param {Json} mine
 * @param {Json} theirs
 */
function merged(base, mine, theirs) {
  const changed = Object.keys({ ...base, ...mine }).filter((key) => !same(base[key], mine[key]));
  return { ...theirs, ...Object.fromEntries(changed.map((key) => [key, mine[key]])) };
}

/** @param {Element | null} element */
function unfold(element) {
  for (let it = element; it; it = it.parentElement) {
    if (it instanceof HTMLDetailsElement) it.open = true;
  }
}

class Editor {
  opened = new Set(["Forwarding"]);
  /** @type {string | undefined} The JSON, while that is shown in place of the forms. */
  text;
  isBusy = false;
  body = h("div", { class: "card services" });
  messages = h("div", { class: "trouble", tabindex: -1 });
  views = h("div", { class: "switch" });
  actions = h("div", { class: "row" });

  /**
   * @param {string} path
   * @param {Stored} stored
   * @param {boolean} mayEdit
   */
  constructor(path, stored, mayEdit) {
    this.path = path;
    this.stored = stored;
    this.draft = stored.profile;
    this.mayEdit = mayEdit;
  }

  isChanged() {
    const isTyped = this.text !== undefined && this.text !== JSON.stringify(this.draft, null, 2);
    return isTyped || !same(this.draft, this.stored.profile);
  }

  /** @param {string} [focus] The name of a control, or how the names of some begin. */
  redraw(focus) {
    const isNew = this.stored.tag === null;
    const set = (/** @type {Json} */ draft) => (this.draft = draft);
    const forms = () => sections(new Cell(this, "", () => this.draft, set));
    const hint = isNew && notice("plain", "This user has no profile, so the default one applies.");
    fill(this.body, hint, this.text === undefined ? forms() : this.source(this.text));
    /** @type {(label: string, isJson: boolean) => Node} */
    const view = (label, isJson) =>
      button(label, () => this.show(isJson), {
        name: label,
        "aria-current": String(isJson === (this.text !== undefined)),
      });
    fill(this.views, view("Forms", false), view("JSON", true));
    this.offer();
    if (focus) this.find(focus)?.focus();
  }

  /** @param {string} name */
  find(name) {
    const controls = [this.views, this.body].flatMap((it) => [...it.querySelectorAll("[name]")]);
    const named = (/** @type {Element} */ it) => it.getAttribute("name") ?? "";
    const found =
      controls.find((it) => named(it) === name) ??
      controls.find((it) => named(it).startsWith(name));
    return /** @type {HTMLElement | undefined} */ (found);
  }

  /** @param {string} text */
  source(text) {
    if (!this.mayEdit) return h("pre", {}, text);
    const area = h(
      "textarea",
      { name: "json", class: "source", spellcheck: "false", "aria-label": "The profile as JSON" },
      text,
    );
    area.addEventListener("input", () => (this.text = area.value));
    return area;
  }

  /** Takes the JSON that was typed as the draft. */
  adopt() {
    const typed = this.text === undefined ? this.draft : JSON.parse(this.text);
    if (!isObject(typed) || Array.isArray(typed)) throw new Error("A profile is a JSON object.");
    this.draft = typed;
  }

  /** @param {boolean} isJson */
  show(isJson) {
    this.attempt(async () => {
      this.adopt();
      this.text = isJson ? JSON.stringify(this.draft, null, 2) : undefined;
      this.redraw(isJson ? "JSON" : "Forms");
    });
  }

  /** The buttons below the form. */
  offer() {
    if (!this.mayEdit) return;
    const [isChanged, isNew] = [this.isChanged(), this.stored.tag === null];
    const state = `${isChanged} ${isNew}`;
    // Buttons that are made anew under the pointer would lose a click.
    if (this.actions.dataset.state === state) return;
    this.actions.dataset.state = state;
    if (isChanged) this.messages.querySelector(".good")?.remove();
    const discard = () =>
      this.attempt(async () => this.start(await load(this.path), "Your changes are discarded."));
    fill(
      this.actions,
      h(
        "button",
        { name: "save", class: "primary", disabled: !isChanged && !isNew },
        isNew ? "Create profile" : "Save",
      ),
      isChanged && [
        button("Discard changes", discard),
        h("span", { class: "faint" }, "Not saved yet"),
      ],
      !isNew &&
        button("Delete profile", () => this.attempt(() => this.remove()), {
          name: "delete",
          class: "danger apart",
        }),
    );
  }

  /**
   * @param {Stored} stored
   * @param {string} message
   * @param {Json} draft
   */
  start(stored, message, draft = stored.profile) {
    [this.stored, this.draft] = [stored, draft];
    if (this.text !== undefined) this.text = JSON.stringify(draft, null, 2);
    this.redraw();
    this.tell(notice("good", message));
  }

  /** @param {Child} message */
  tell(message) {
    fill(this.messages, message);
    this.messages.focus({ preventScroll: true });
  }

  /**
   * Runs one action at a time, and shows why if it fails.
   * @param {() => Promise<void>} action
   */
  async attempt(action) {
    if (this.isBusy) return;
    this.isBusy = true;
    fill(this.messages);
    try {
      await action().catch((error) =>
        isFailure(error, 412) ? this.reconcile() : Promise.reject(error),
      );
    } catch (error) {
      this.tell(problem(error));
      if (isFailure(error, 400) && error instanceof Error) this.blame(error.message.split(": ")[0]);
    } finally {
      this.isBusy = false;
    }
  }

  /** @param {string} path Of what the server has refused. */
  blame(path) {
    const section = SECTIONS.find(({ keys }) => path.split(/[.[]/)[0] in keys);
    if (!section) return;
    this.opened.add(section.title);
    this.redraw();
    const control = this.find(path) ?? this.find(path.replace(/\[\d+\]$/, ""));
    control?.setAttribute("aria-invalid", "true");
    control?.focus();
  }

  /** @returns {Record<string, string>} */
  condition() {
    return this.stored.tag === null ? { "If-None-Match": "*" } : { "If-Match": this.stored.tag };
  }

  async save() {
    const headers = { "Content-Type": "application/json", ...this.condition() };
    // What is typed while the answer is awaited would be replaced by it.
    this.body.inert = true;
    try {
      const response = await request(this.path, {
        method: "PUT",
        headers,
        body: this.text ?? JSON.stringify(this.draft),
      });
      /** @type {{ warnings: string[] }} */
      const { warnings } = await response.json();
      this.start(await load(this.path), "Saved. It applies from the next call.");
      this.messages.append(...warnings.map((it) => notice("warn", it)));
    } finally {
      this.body.inert = false;
    }
  }

  async remove() {
    if (!confirm("Delete this profile? The default one will then apply.")) return;
    await request(this.path, { method: "DELETE", headers: this.condition() });
    this.start({ profile: INITIAL, tag: null }, "The profile is deleted.");
  }

  /** Somebody else has changed the profile since it was loaded. */
  async reconcile() {
    const theirs = await load(this.path);
    const base = this.stored.profile;
    const changed = differences(base, theirs.profile);
    const keep = async () => {
      this.adopt();
      this.start(
        theirs,
        "Your changes now lie over theirs. Check them, and save.",
        merged(base, this.draft, theirs.profile),
      );
    };
    this.adopt();
    const lost = differences(theirs.profile, merged(base, this.draft, theirs.profile)).filter(
      (it) => changed.includes(it),
    );
    const what =
      theirs.tag === null
        ? "deleted this profile"
        : `changed this profile${changed.length ? ` (${changed.join(", ")})` : ""}`;
    this.tell(
      notice(
        "bad",
        h("p", {}, `Nothing was saved: somebody else has ${what} since you opened it.`),
        lost.length > 0 &&
          h(
            "p",
            {},
            `You have both changed: ${lost.join(", ")}. Of a service that you both changed, yours would replace theirs.`,
          ),
        h(
          "div",
          { class: "row" },
          button("Lay my changes over theirs", () => this.attempt(keep), { name: "merge" }),
          button("Discard my changes", () => this.start(theirs, "This is their version."), {
            name: "reload",
          }),
        ),
      ),
    );
  }
}

/**
 * @param {string} identity
 * @param {Visit} visit
 */
export async function editor(identity, { mayEdit, guard }) {
  const path = `api/v1/${subscriberPath(identity)}`;
  const it = new Editor(path, await load(path), mayEdit);
  it.redraw();
  guard(() => it.isChanged());
  const top = h("div", { class: "heading" }, h("h2", {}, "Services"), it.views);
  const form = h(
    "form",
    { class: "stack", autocomplete: "off" },
    top,
    it.body,
    h("div", { class: "saving" }, it.messages, it.actions),
  );
  for (const type of ["input", "change"]) form.addEventListener(type, () => it.offer());
  // The browser cannot point at a wrong value in a closed fold.
  form.addEventListener("invalid", (event) => unfold(/** @type {Element} */ (event.target)), true);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    it.attempt(() => it.save());
  });
  return form;
}
