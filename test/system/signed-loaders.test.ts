// secureBoot, against NXP's srktool and cst. A CSF that cst would not make is put together here from OpenSSL's
// signatures, and NXP's csf_parser confirms its layout.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { beforeAll, expect, it } from 'vitest';
import { roundUp } from '../../src/core/bytes.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { BOOTLOADER, LOADER, productPlan } from '../job/product.js';
import { scratch } from '../support/scratch.js';
import { workbench } from '../support/workbench.js';
import { builtCst } from './support/cst.js';

const IVT = { self: 0x14, csf: 0x18 };
const cwd = scratch();
const run = execa({ cwd });
const read = (name) => fs.readFileSync(path.join(cwd, name));

async function makeKey(name, issuer, kind = ['rsa:2048']) {
  const signer = issuer
    ? ['-CA', `${issuer}.pem`, '-CAkey', `${issuer}.key`, '-addext', 'basicConstraints=CA:false']
    : [];
  await run`openssl req -x509 -newkey ${kind} -nodes -subj /CN=${name} ${signer} -keyout ${name}.key -out ${name}.pem`;
  await run`openssl x509 -in ${name}.pem -outform DER -out ${name}.der`;
}

async function makeTable(certificates, format = 1) {
  await run`srktool -h 4 -t table.bin -e fuse.bin -d sha256 -f ${format} -c ${certificates}`;
  return { table: read('table.bin'), fuses: read('fuse.bin') };
}

/** A tag, a length and a parameter before `body`, padded to whole words. */
function tagged(tag, parameter, body) {
  const bytes = Buffer.concat([Buffer.of(tag, 0, 0, parameter), body]);
  bytes.writeUInt16BE(bytes.length, 1);
  return Buffer.concat([bytes], roundUp(bytes.length, 4));
}

function command(tag, ...words) {
  return tagged(tag, 0, Buffer.from(Uint32Array.from(words).buffer).swap32());
}

async function signature(key, input) {
  await execa({ cwd, input })`openssl cms -sign -binary -nocerts -nosmimecap -md sha256
    -signer ${key}.pem -inkey ${key}.key -outform DER -out signature.der`;
  return tagged(0xd8, 0x42, read('signature.der'));
}

/** A sample loader under the five commands of NXP's guide. `names` are the certificates, and `keys` what signs. */
async function sign(table, { names = ['CSF', 'IMG'], keys = names, text = '', leaveOut = 0 } = {}) {
  const sample = sampleLoader('imx6q', { signed: 'storage' });
  const address = sample.readUInt32LE(IVT.self);
  const code = sample.subarray(0, sample.readUInt32LE(IVT.csf) - address);
  code.write(text, 8000);
  const [csfKey, imageKey] = names.map((name) => tagged(0xd7, 0x42, read(`${name}.der`)));
  const parts = [
    Buffer.concat([table], roundUp(table.length, 4)),
    csfKey,
    imageKey,
    await signature(keys[1], code.subarray(leaveOut)),
  ];
  const at = (index) => 4 + 4 * 12 + 20 + Buffer.concat(parts.slice(0, index)).length;
  const commands = [
    command(0xbe, 0x0317_0000, at(0)),
    command(0xbe, 0x0900_0001, at(1)).fill(2, 3, 4),
    command(0xca, 0x01c5_0000, at(4)),
    command(0xbe, 0x0900_0002, at(2)),
    command(0xca, 0x02c5_0000, at(3), address + leaveOut, code.length - leaveOut),
  ];
  const header = tagged(0xd4, 0x42, Buffer.concat(commands));
  const csf = Buffer.concat([header, ...parts, await signature(keys[0], header)]);
  fs.writeFileSync(path.join(cwd, 'csf.bin'), csf);
  await run`csf_parser -c csf.bin`;
  const parsed = ['SRKTable.bin', 'cert1.der', 'sig1.bin'].map((name) => read(`output/${name}`));
  expect(parsed).toEqual([table, read(`${names[1]}.der`), read('signature.der')]);
  return Buffer.concat([code, csf], sample.length);
}

/** A sample loader, signed by cst under `table.bin` as in NXP's guide. */
async function signByCst() {
  const sample = sampleLoader('imx6q', { signed: 'storage' });
  const address = sample.readUInt32LE(IVT.self);
  const code = sample.subarray(0, sample.readUInt32LE(IVT.csf) - address);
  const description = `[Header]
    Version = 4.2
    Hash Algorithm = sha256
    Engine Configuration = 0
    Certificate Format = X509
    Signature Format = CMS
    [Install SRK]
    File = "table.bin"
    Source index = 0
    [Install CSFK]
    File = "crts/CSF_crt.pem"
    [Authenticate CSF]
    [Unlock]
    Engine = CAAM
    Features = RNG
    [Install Key]
    Verification index = 0
    Target index = 2
    File = "crts/IMG_crt.pem"
    [Authenticate Data]
    Verification index = 2
    Blocks = 0x${address.toString(16)} 0x0 0x${code.length.toString(16)} "code.bin"
  `;
  // cst finds a key by its certificate's name.
  const keys = ['CSF', 'IMG'].flatMap((name) => [
    [`crts/${name}_crt.pem`, read(`${name}.pem`)],
    [`keys/${name}_key.pem`, read(`${name}.key`)],
  ]);
  const files = { 'csf.txt': description, 'code.bin': code, 'table.bin': read('table.bin') };
  const dir = scratch({ ...files, ...Object.fromEntries(keys) });
  await execa(await builtCst(), ['-i', 'csf.txt', '-o', 'csf.bin'], { cwd: dir });
  return Buffer.concat([code, fs.readFileSync(`${dir}/csf.bin`)], sample.length);
}

function closingPlan(stored, fuses) {
  const recipe = {
    write: [{ ...BOOTLOADER, image: 'signed.imx' }],
    secureBoot: { srk: 'fuse.bin', close: true, permanent: true },
  };
  return productPlan(recipe, { 'signed.imx': stored, 'fuse.bin': fuses }, { allowFuses: true });
}

beforeAll(async () => {
  for (const [name, issuer] of [['SRK1'], ['SRK2'], ['CSF', 'SRK1'], ['IMG', 'SRK1']]) await makeKey(name, issuer);
});

it.each([
  ['whole keys', 'SRK1.pem,SRK2.pem', 1],
  ["a key's hash, and the other form of fuse file", 'SRK1.pem,%SRK2.pem', 0],
])('closes a chip with a table of %s', async (_, certificates, format) => {
  const { table, fuses } = await makeTable(certificates, format);
  const plan = await closingPlan(await sign(table), fuses);
  const { board, flash } = workbench();
  expect([(await flash(plan)).verdict, plan.warnings]).toEqual(['pass', []]);
  expect([board.fuses.enforcedKeyHash(), board.wouldBoot()]).toEqual([(await makeTable(certificates)).fuses, true]);
});

it('takes what cst has signed, but not under another key or after a change', async () => {
  const other = await makeTable('SRK2.pem');
  const { fuses } = await makeTable('SRK1.pem,SRK2.pem');
  const signed = await signByCst();
  const { board, flash } = workbench();
  expect([(await flash(await closingPlan(signed, fuses))).verdict, board.wouldBoot()]).toEqual(['pass', true]);
  await expect(closingPlan(signed, other.fuses)).rejects.toThrow(/key table needs/);
  await expect(closingPlan(signed.fill(0x55, 5000, 5004), fuses)).rejects.toThrow(/does not match its signature/);
});

it('refuses every break in the chain from the fuses to the code', async () => {
  const other = await makeTable('SRK2.pem');
  const { table, fuses } = await makeTable('SRK1.pem');
  const signed = await sign(table);
  for (const [message, stored, fuseFile = fuses] of [
    [/is not signed/, LOADER],
    [/not a HABv4 fuse file/, signed, table],
    [/key table needs/, signed, other.fuses],
    [/certificate that its key table's key did not sign/, await sign(other.table), other.fuses],
    [/CSF that does not match/, await sign(table, { keys: ['IMG', 'IMG'] })],
    [/does not match its signature: it was/, await sign(table, { keys: ['CSF', 'CSF'] })],
    [/does not match its signature: it was/, Buffer.from(signed).fill(0x55, 5000, 5004)],
    [/leaves out its header/, await sign(table, { leaveOut: 0xc00 })],
  ]) {
    await expect(closingPlan(stored, fuseFile)).rejects.toThrow(message);
  }
});

it('warns of UCmd, of an SPL with no signed U-Boot, and of ECDSA', async () => {
  const curve = ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256'];
  for (const [name, issuer] of [['EC'], ['ECCSF', 'EC'], ['ECIMG', 'EC']]) await makeKey(name, issuer, curve);
  const { table, fuses } = await makeTable('EC.pem');
  const stored = await sign(table, { names: ['ECCSF', 'ECIMG'], text: 'UCmd\0U-Boot SPL 2024.01\0' });
  expect((await closingPlan(stored, fuses)).warnings).toEqual(
    [/ECDSA/, /accepts UCmd/, /is an SPL/].map((text) => expect.stringMatching(text)),
  );
});
