// A recipe's U-Boot steps, on the real U-Boot.
import { beforeAll, expect, it } from 'vitest';
import { MiB } from '../job/product.js';
import { noise } from '../support/scratch.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot());

it('runs lines around the write, judges their output, and leaves out a permanent one that is done', async () => {
  const uboot = await startUBoot();
  const data = noise(4096);
  const recipe = {
    soc: 'imx6q',
    storage: { mmc: 0 },
    identity: { serial: { prefix: 'SN', first: 7, count: 1, digits: 2 } },
    write: [{ name: 'data', image: 'data.bin', offset: '1MiB' }],
    steps: [
      { name: 'card', when: 'before-write', uboot: 'mmc info', expect: 'Capacity: 16 MiB' },
      { name: 'block', uboot: 'mmc info', measure: { after: 'Rd Block Len:', min: 512, max: 512 } },
      { name: 'copy', uboot: 'mmc read 20000000 800 8 && mmc write 20000000 1000 8' },
      { name: 'long', uboot: `echo ${'a'.repeat(59)} \${unit.serial}`, expect: '${unit.serial}' },
      { name: 'fuse', uboot: 'fuse prog -y 4 6 5', unless: 'fuse cmp 4 6 5', permanent: true },
    ],
  };
  const first = await uboot.flash(recipe, { 'data.bin': data }, ['--allow-fuses']);
  expect(first.unit.error).toBeUndefined();
  expect(first.unit).toMatchObject({ verified: true, measurements: [{ name: 'block', value: 512 }] });
  expect(first.unit.steps[3].output).toBe(`${'a'.repeat(59)} SN07`);
  expect(first.unit.steps[4]).not.toHaveProperty('alreadyDone');
  expect(uboot.card().subarray(2 * MiB, 2 * MiB + 4096)).toEqual(data);
  await uboot.command('fuse cmp 4 6 5');

  const second = await uboot.flash({ soc: 'imx6q', steps: [recipe.steps[4]] }, {}, ['--allow-fuses']);
  expect(second).toMatchObject({ exitCode: 0, unit: { steps: [{ alreadyDone: true }] } });
});

it('tells a line that fails from one that U-Boot does not know', async () => {
  const uboot = await startUBoot();
  const codeOf = async (step) => (await uboot.flash({ steps: [{ name: 'it', ...step }] })).unit.error?.code;
  expect(await codeOf({ uboot: 'fuse cmp 4 6 5' })).toBe('step-failed');
  expect(await codeOf({ uboot: 'mmc nosuch' })).toBe('step-error');
  expect(await codeOf({ uboot: 'nosuch' })).toBe('step-error');
  // The line itself, and what earlier lines printed, are not its output.
  expect(await codeOf({ uboot: 'setenv a U-Boot', expect: 'U-Boot' })).toBe('step-failed');
});
