/** A sparse store in memory: only pages that were written with mixed data take room. */
import { junkPage, PAGE_BYTES } from './junk.js';
import { forEachPart, type Store } from './store.js';

export class MemoryStore implements Store {
  /** A number stands for a page full of that byte. */
  private readonly pages = new Map<number, Buffer | number>();
  private junkSeed: number | undefined;

  constructor(readonly bytes: number) {}

  readInto(offset: number, target: Uint8Array): void {
    forEachPart(offset, target.length, PAGE_BYTES, (at, length, done) => {
      const page = this.page(Math.floor(at / PAGE_BYTES));
      if (typeof page === 'number') target.fill(page, done, done + length);
      else page.copy(target, done, at % PAGE_BYTES, (at % PAGE_BYTES) + length);
    });
  }

  write(offset: number, data: Uint8Array): void {
    forEachPart(offset, data.length, PAGE_BYTES, (at, length, done) => {
      this.writablePage(at).set(data.subarray(done, done + length), at % PAGE_BYTES);
    });
  }

  fill(offset: number, bytes: number, value: number): void {
    forEachPart(offset, bytes, PAGE_BYTES, (at, length) => {
      if (length === PAGE_BYTES) this.pages.set(at / PAGE_BYTES, value);
      else this.writablePage(at).fill(value, at % PAGE_BYTES, (at % PAGE_BYTES) + length);
    });
  }

  fillWithJunk(seed: number): void {
    this.pages.clear();
    this.junkSeed = seed;
  }

  close(): void {
    this.pages.clear();
  }

  private page(index: number): Buffer | number {
    return this.pages.get(index) ?? (this.junkSeed === undefined ? 0 : junkPage(this.junkSeed, index));
  }

  private writablePage(offset: number): Buffer {
    const index = Math.floor(offset / PAGE_BYTES);
    const own = this.pages.get(index);
    if (typeof own === 'object') return own;
    const page = Buffer.allocUnsafeSlow(PAGE_BYTES);
    this.readInto(index * PAGE_BYTES, page);
    this.pages.set(index, page);
    return page;
  }
}
