// The guard on closing a chip, against key tables from NXP's srktool and signatures from OpenSSL.
// Debian 12's cst crashes when it signs, so the CSF is put together here, and NXP's csf_parser confirms its layout.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { expect, it } from 'vitest';
import { roundUp } from '../../src/core/bytes.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { BOOTLOADER, productPlan } from '../job/product.js';
import { scratch } from '../support/scratch.js';
import { workbench } from '../support/workbench.js';

const IVT = { self: 0x14, csf: 0x18 };

async function makeKeys(cwd) {
  for (const name of ['SRK1', 'SRK2']) {
    await execa({
      cwd,
    })`openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`;
  }
}

/** Makes `table.bin`, and resolves with the words of its fuse file. */
async function makeTable(cwd, certificates) {
  await execa('srktool', ['-h', '4', '-t', 'table.bin', '-e', 'fuse.bin', '-d', 'sha256', '-c', certificates], { cwd });
  const fuses = fs.readFileSync(path.join(cwd, 'fuse.bin'));
  return Array.from({ length: 8 }, (_, word) => ({ bank: 3, word, value: fuses.readUInt32LE(4 * word) }));
}

/** A tag, a length and a parameter before `body`, which is bytes or hex. */
function tagged(tag, parameter, body) {
  const bytes = Buffer.concat([Buffer.of(tag, 0, 0, parameter), Buffer.from(body, 'hex')]);
  bytes.writeUInt16BE(bytes.length, 1);
  return bytes;
}

/** A sample loader, with the real key table and a real signature in place of its own. */
async function sign(cwd) {
  const read = (name) => fs.readFileSync(path.join(cwd, name));
  const sample = sampleLoader('imx6q', { signed: 'storage' });
  const address = sample.readUInt32LE(IVT.self);
  const code = sample.subarray(0, sample.readUInt32LE(IVT.csf) - address);
  await execa({ cwd, input: code })`openssl cms -sign -binary -nocerts -nosmimecap -md sha256
    -signer SRK1.pem -inkey SRK1.key -outform DER -out signature.der`;

  // The table follows the header and the two commands.
  const tableAt = 4 + 12 + 20;
  const signatureAt = tableAt + roundUp(read('table.bin').length, 4);
  const words = (...values) => values.map((value) => value.toString(16).padStart(8, '0')).join('');
  const installTable = tagged(0xbe, 0, words(0x0317_0000, tableAt));
  const authenticate = tagged(0xca, 0, words(0x02c5_0000, signatureAt, address, code.length));
  const csf = Buffer.alloc(signatureAt + roundUp(4 + read('signature.der').length, 4));
  csf.set(tagged(0xd4, 0x42, Buffer.concat([installTable, authenticate])));
  csf.set(read('table.bin'), tableAt);
  csf.set(tagged(0xd8, 0x42, read('signature.der')), signatureAt);

  fs.writeFileSync(path.join(cwd, 'csf.bin'), csf);
  await execa({ cwd })`csf_parser -c csf.bin`;
  expect([read('output/SRKTable.bin'), read('output/sig0.bin')]).toEqual([read('table.bin'), read('signature.der')]);
  return Buffer.concat([code, csf], sample.length);
}

function closingPlan(stored, keyHash) {
  const fuses = { permanent: true, burn: [...keyHash, { bank: 0, word: 6, value: 2 }] };
  const write = [{ ...BOOTLOADER, image: 'signed.imx' }];
  return productPlan({ write, fuses }, { 'signed.imx': stored }, { allowFuses: true });
}

it.each([
  ['whole keys', 'SRK1.pem,SRK2.pem'],
  ["a key's hash", 'SRK1.pem,%SRK2.pem'],
])('closes a chip only with the fuse file of a table of %s', async (_, certificates) => {
  const cwd = scratch();
  await makeKeys(cwd);
  const otherHash = await makeTable(cwd, 'SRK2.pem');
  const keyHash = await makeTable(cwd, certificates);
  const signed = await sign(cwd);

  const { board, flash } = workbench();
  expect((await flash(await closingPlan(signed, keyHash))).verdict).toBe('pass');
  expect([board.fuses.enforcedKeyHash(), board.wouldBoot()]).toEqual([
    fs.readFileSync(path.join(cwd, 'fuse.bin')),
    true,
  ]);
  await expect(closingPlan(signed, otherHash)).rejects.toThrow(/key table needs/);
  await expect(closingPlan(signed.fill(0x55, 5000, 5001), keyHash)).rejects.toThrow(/does not match its signature/);
});
