// Temporary folders and seeded bytes.
import { createCipheriv, createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

const made = [];
const open = [];

/** A new folder holding `files` (name to content). It is removed when the test file ends. */
export function scratch(files = {}) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'flashline-test-'));
  made.push(dir);
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(dir, name)), { recursive: true });
    fs.writeFileSync(path.join(dir, name), content);
  }
  return dir;
}

/** Closes `thing` before the folders are removed. */
export function closeWithScratch(thing) {
  open.push(thing);
}

export async function removeScratch() {
  for (const thing of open.splice(0)) await thing.close();
  for (const dir of made.splice(0)) fs.rmSync(dir, { recursive: true, force: true });
}

/** Incompressible bytes, the same for the same seed. */
export function noise(length, seed = 0) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}
