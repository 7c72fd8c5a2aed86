import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { BOOTLOADER, LOADER, productPlan } from '../job/product.js';

const hashOf = (bytes) => createHash('sha256').update(bytes).digest('hex');
const ENVIRONMENT = 'a=b\r\n';

it.each([
  ['an image', LOADER, (sha256) => ({ write: [{ ...BOOTLOADER, sha256 }] })],
  ['a loader', LOADER, (sha256) => ({ loader: { files: ['u-boot.imx'], sha256 } })],
  [
    'an environment',
    ENVIRONMENT,
    (sha256) => ({ write: [{ name: 'env', environment: { from: 'env.txt' }, offset: '1M', size: '8K', sha256 }] }),
  ],
])('pins %s to its hash, in either letter case', async (_, bytes, sections) => {
  const plan = (sha256) => productPlan(sections(sha256), { 'env.txt': ENVIRONMENT });
  expect((await plan(hashOf(bytes).toUpperCase())).stages).toContain('write');
  await expect(plan(hashOf('other'))).rejects.toMatchObject({
    code: 'hash-mismatch',
    message: expect.stringContaining(`is ${hashOf(bytes)}, not ${hashOf('other')}`),
  });
  await expect(plan('9f2c')).rejects.toThrow(/64 hexadecimal digits/);
});
