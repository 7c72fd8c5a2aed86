import fs from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { z } from 'zod';
import { recipeJsonSchema } from '../../src/recipe/json-schema.js';
import { ROOT } from '../support/cli.js';

const committed = JSON.parse(fs.readFileSync(`${ROOT}docs/recipe.schema.json`, 'utf8'));
const validator = z.fromJSONSchema(committed);
const issuesOf = (text) => validator.safeParse(parse(text)).error?.issues ?? [];
const HEAD = 'version: 1\nname: test\n';

const EVERY_SECTION = `${HEAD}
soc: imx6q
loader: u-boot-fastboot.imx
storage: { mmc: 0 }
partitions:
  table: mbr
  entries:
    - { name: rootfs, start: 4MiB, size: 512MiB, type: linux }
identity:
  serial: { prefix: "UQ7-", first: 1, count: 5000, digits: 5 }
  mac: { first: "02:00:00:00:10:00", count: 5000 }
write:
  - { name: bootloader, image: u-boot.imx, offset: 0x400 }
  - { name: blank, fill: 0, offset: 768KiB, size: 8KiB }
  - { name: rootfs, image: "\${BUILDROOT:-buildroot/output}/images/rootfs.ext4", partition: rootfs }
  - name: environment
    environment: { from: env.txt, set: { "serial#": "\${unit.serial}", ethaddr: "\${unit.mac}" } }
    offset: 776KiB
    size: 8KiB
verify: auto
boot: { via: reset }
shell: { serial: /dev/ttyUSB0, baud: 115200, user: root }
audio:
  card: imx7pcm3168
  rate: 48000
  format: S32_LE
  playback: { device: 0, channels: 4 }
  capture: { device: 1, channels: 4 }
  loopback: [{ out: 1, in: 4 }]
`;

it('is current: "flashline init --schema > docs/recipe.schema.json && npm run format" renews it', () => {
  expect(committed).toEqual(recipeJsonSchema());
});

it('accepts a recipe with every section, and each one in images/', () => {
  const files = fs
    .readdirSync(`${ROOT}images`, { recursive: true })
    .filter((name) => /(recipe|audio)\.yaml$/.test(name));
  expect(files.length).toBeGreaterThan(6);
  expect(issuesOf(EVERY_SECTION)).toEqual([]);
  for (const file of files) expect(issuesOf(fs.readFileSync(`${ROOT}images/${file}`, 'utf8')), file).toEqual([]);
});

it.each([
  'loader: [SPL, u-boot.img]',
  'loader: { files: [u-boot.imx], dcd: skip }',
  'keep: [calibration, 3, { offset: 1M, size: 4096 }]',
  `verify: \${VERIFY:-auto}`,
  `storage: { erase: "\${ERASE}" }`,
  `identity: { serial: { first: "\${FIRST}", count: 10 } }`,
  `audio: { card: a, format: "\${FORMAT}", limits: { thdnDb: off, gainDb: "\${GAIN}" } }`,
])('accepts %s', (section) => {
  expect(issuesOf(HEAD + section)).toEqual([]);
});

it.each([
  'writes: []',
  'write: [{ name: a, image: a, ofset: 0 }]',
  'loader: { file: u-boot.imx }',
  'loader: [a, b, c]',
  'verify: always',
  'storage: { erase: sometimes }',
  'audio: [{ card: a }]',
])('rejects %s', (section) => {
  expect(issuesOf(HEAD + section)).not.toEqual([]);
});
