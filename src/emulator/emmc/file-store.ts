/** A store in a sparse file. Nothing is cached, so other programs may read and change the file between commands. */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { MiB, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError, messageOf, RunError } from '../../core/errors.js';
import { junkPage, PAGE_BYTES } from './junk.js';
import { forEachPart, type Store } from './store.js';

const ZEROS = Buffer.alloc(PAGE_BYTES);
const probe = Buffer.alloc(PAGE_BYTES);

// Below this, looking at the pages is quicker than starting a program.
const PUNCH_FROM_BYTES = 32 * MiB;
const PUNCH_TIMEOUT_MS = 30_000;

function isZero(data: Uint8Array): boolean {
  return ZEROS.compare(data, 0, data.length, 0, data.length) === 0;
}

export class FileStore implements Store {
  readonly bytes: number;
  private readonly file: string;
  private readonly descriptor: number;

  /** Makes the file with `newBytes`, unless it has a size already. */
  constructor(file: string, newBytes: number) {
    const hint = 'Choose a folder that you can write to, whose images are whole numbers of 512-byte sectors.';
    this.file = path.resolve(file);
    try {
      fs.mkdirSync(path.dirname(file), { recursive: true });
      this.descriptor = fs.openSync(file, fs.constants.O_RDWR | fs.constants.O_CREAT);
      if (fs.fstatSync(this.descriptor).size === 0) fs.ftruncateSync(this.descriptor, newBytes);
      this.bytes = fs.fstatSync(this.descriptor).size;
    } catch (cause) {
      throw new InputError('emulator-option', `cannot keep an eMMC in ${file}: ${messageOf(cause)}`, { hint, cause });
    }
    if (this.bytes % SECTOR_BYTES !== 0) {
      this.close();
      throw new InputError('emulator-option', `${file} has ${this.bytes} bytes, so it ends in mid-sector`, { hint });
    }
  }

  readInto(offset: number, target: Uint8Array): void {
    target.fill(0, fs.readSync(this.descriptor, target, 0, target.length, offset));
  }

  write(offset: number, data: Uint8Array): void {
    forEachPart(offset, data.length, PAGE_BYTES, (at, length, done) => {
      this.writePart(at, data.subarray(done, done + length));
    });
  }

  fill(offset: number, bytes: number, value: number): void {
    if (value === 0 && bytes >= PUNCH_FROM_BYTES && this.punchHole(offset, bytes)) return;
    const page = Buffer.alloc(Math.min(bytes, PAGE_BYTES), value);
    forEachPart(offset, bytes, PAGE_BYTES, (at, length) => this.writePart(at, page.subarray(0, length)));
  }

  fillWithJunk(seed: number): void {
    forEachPart(0, this.bytes, PAGE_BYTES, (at, length) => {
      this.writePart(at, junkPage(seed, at / PAGE_BYTES).subarray(0, length));
    });
  }

  close(): void {
    fs.closeSync(this.descriptor);
  }

  private writePart(offset: number, data: Uint8Array): void {
    if (isZero(data)) {
      // Zeros over a hole would only fill the disk.
      const present = probe.subarray(0, data.length);
      this.readInto(offset, present);
      if (isZero(present)) return;
    }
    try {
      for (let done = 0; done < data.length; ) {
        done += fs.writeSync(this.descriptor, data, done, data.length - done, offset + done);
      }
    } catch (cause) {
      throw new RunError('emulator-failed', `cannot write ${this.file}: ${messageOf(cause)}`, {
        hint: 'Free some space on that disk, or choose another folder.',
        cause,
      });
    }
  }

  /** Node cannot punch holes itself. Where util-linux or the file system cannot either, zeros are written. */
  private punchHole(offset: number, bytes: number): boolean {
    const args = ['--punch-hole', '--offset', String(offset), '--length', String(bytes), this.file];
    return spawnSync('fallocate', args, { stdio: 'ignore', timeout: PUNCH_TIMEOUT_MS }).status === 0;
  }
}
