/** Ties what a program is given to what lies behind it, which is not part of the API and so can change. */
import { InputError } from '../core/errors.js';

export class Handles<Public extends object, Inner> {
  private readonly inner = new WeakMap<Public, Inner>();

  /** `maker` is the function that makes them, for the error. */
  constructor(private readonly maker: string) {}

  wrap(handle: Public, inner: Inner): Public {
    this.inner.set(handle, inner);
    return handle;
  }

  unwrap(handle: Public): Inner {
    const inner = this.inner.get(handle);
    if (inner !== undefined) return inner;
    throw new InputError('usage', `this object did not come from ${this.maker}`, {
      hint: `Pass what ${this.maker} gave, not a copy.`,
    });
  }
}
