import fs from 'node:fs';
import { expect, it } from 'vitest';
import { EmulatedBus } from '../../src/emulator/bus.js';
import { prepareLoader } from '../../src/rom/prepare-loader.js';
import { runLoader } from '../../src/rom/run-loader.js';
import { findSoc } from '../../src/soc/chips.js';
import { scratch } from '../support/scratch.js';

const device = { port: '3-2.1', address: 17, vendorId: 0x1f3a, productId: 0xefe8, interfaces: [] };
const script = (code, ...args) => [process.execPath, '-e', code, ...args];
const FOR_EVER = script('setInterval(() => {}, 1000)');

async function run(spec, signal = undefined) {
  return runLoader(await prepareLoader(spec), { bus: new EmulatedBus(), device, signal });
}

it('tells the program which board it is for, and involves no shell', async () => {
  const cwd = scratch();
  const code = `const { FLASHLINE_PORT: a, FLASHLINE_USB_BUS: b, FLASHLINE_USB_ADDRESS: c } = process.env;
    fs.writeFileSync('seen', JSON.stringify([...process.argv.slice(1), a, b, c]))`;
  const result = await run({ command: script(code, '{bus}:{address}', '{port}', '$HOME; {other}'), cwd });
  expect(JSON.parse(fs.readFileSync(`${cwd}/seen`, 'utf8'))).toEqual([
    '3:17',
    '3-2.1',
    '$HOME; {other}',
    '3-2.1',
    '3',
    '17',
  ]);
  expect(result).toMatchObject({ soc: { id: 'sun5i-r8' }, lastDevice: device });
});

it('shows what a failing program said, as text', async () => {
  await expect(run({ command: script('console.error("no \\x1b[2Jboard"); process.exit(4)') })).rejects.toMatchObject({
    code: 'loader-command-failed',
    message: expect.stringMatching(/status 4 on port 3-2.1:\nno \\x1b\[2Jboard$/),
  });
});

it('stops a program at its deadline, or on request', async () => {
  await expect(run({ command: FOR_EVER, timeoutMs: 100 })).rejects.toThrow(/did not finish within 0.1 s/);
  await expect(run({ command: FOR_EVER }, AbortSignal.timeout(100))).rejects.toMatchObject({ name: 'TimeoutError' });
});

it('finds a missing program or image without a board', async () => {
  await expect(prepareLoader({ command: ['sunxi-fel'], searchPath: scratch() })).rejects.toThrow(
    /"sunxi-fel" is missing/,
  );
  await expect(prepareLoader({ command: ['fel', 'u-boot.bin'], cwd: scratch() })).rejects.toMatchObject({
    code: 'file-missing',
  });
  await expect(prepareLoader({ command: [] })).rejects.toMatchObject({ code: 'loader-invalid' });
});

it('hashes the files that the command names', async () => {
  const hashOf = async (image) => (await prepareLoader({ command: ['fel', 'image'], cwd: scratch({ image }) })).sha256;
  expect(await hashOf('one')).toBe(await hashOf('one'));
  expect(await hashOf('one')).not.toBe(await hashOf('two'));
});

it('does not run for another chip than the one named', async () => {
  await expect(run({ command: FOR_EVER, soc: findSoc('imx6q') })).rejects.toMatchObject({ code: 'loader-wrong-chip' });
});
