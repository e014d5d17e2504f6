// A place in the JSON profile that is being edited. A control writes only its own cell, and only
// when it is used, so whatever no control shows or nobody touches stays as it was read.

/** @typedef {any} Json */
/**
 * @typedef {object} Form
 * @property {boolean} mayEdit
 * @property {Set<string>} opened The names of the folds that are open.
 * @property {(focus?: string) => void} redraw After a change of shape; focuses the control so named.
 */

/**
 * @param {Json} one
 * @param {Json} other
 * @returns {boolean}
 */
export function same(one, other) {
  if (!isObject(one) || !isObject(other)) return one === other;
  return Object.keys({ ...one, ...other }).every((key) => same(one[key], other[key]));
}

/** @param {Json} value */
export function isObject(value) {
  return typeof value === "object" && value !== null;
}

export class Cell {
  /**
   * @param {Form} form
   * @param {string} path As the server's errors name it, such as `diversion.rules[0].to`.
   * @param {() => Json} get
   * @param {(value: Json) => void} set
   * @param {Json} [usual] What it holds when the profile does not mention it.
   */
  constructor(form, path, get, set, usual) {
    this.form = form;
    this.path = path;
    this.get = get;
    this.set = set;
    this.usual = usual;
  }

  /**
   * The same place, with its value in another shape.
   * @param {(stored: Json) => Json} read
   * @param {(value: Json) => Json} write
   */
  as(read, write) {
    return new Cell(
      this.form,
      this.path,
      () => read(this.get()),
      (it) => this.set(write(it)),
    );
  }

  /** The same place, for a text whose key stays when it is emptied. */
  kept() {
    return new Cell(this.form, this.path, this.get, (it) => this.set(it ?? ""));
  }

  /**
   * A key of this object. It is left out while it has the `usual` value.
   * @param {string} key
   * @param {Json} [usual]
   */
  key(key, usual) {
    /** @param {Json} value */
    const set = (value) => {
      const object = { ...this.get(), [key]: value };
      if (value === undefined || same(value, usual)) delete object[key];
      this.set(object);
    };
    const path = this.path ? `${this.path}.${key}` : key;
    return new Cell(this.form, path, () => this.get()?.[key] ?? usual, set, usual);
  }

  /**
   * A key that holds an object, which is left out while it is empty.
   * @param {string} key
   */
  group(key) {
    return this.key(key, {});
  }

  /**
   * A key that holds a list, which may also be written as its only item.
   * @param {string} key
   */
  list(key) {
    return this.key(key, []).as(
      (it) => [it].flat(),
      (it) => it,
    );
  }

  /**
   * The items of this list.
   * @returns {Cell[]}
   */
  items() {
    return /** @type {Json[]} */ (this.get()).map((_, at) => {
      const set = (/** @type {Json} */ item) => this.set(this.get().with(at, item));
      return new Cell(this.form, `${this.path}[${at}]`, () => this.get()[at], set);
    });
  }

  /**
   * A service as an object, also where it is written as `true` or `false`.
   * @param {string} key
   * @param {boolean} usual Whether it is on when the profile does not mention it.
   */
  service(key, usual = false) {
    const none = { authorised: false, active: false };
    return this.key(key, usual).as(
      (stored) => (isObject(stored) ? stored : stored ? {} : none),
      (object) => (same(object, {}) ? true : same(object, none) ? false : object),
    );
  }
}
