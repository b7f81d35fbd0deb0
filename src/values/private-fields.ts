/**
 * A base class whose constructor gives back the object that it is handed, so that a subclass's private fields land on
 * that object. They show in no key, copy or comparison, and cost a small part of a WeakMap's entry.
 */
export class PrivateFields {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is all that the class is for.
    return object;
  }
}
