import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { buildEnvironment, parseEnvironment } from '../../src/image/environment.js';
import { mutationsOf, outcome } from './samples.js';

const build = (text, more = {}) => buildEnvironment({ from: { text, path: 'env.txt' }, sizeBytes: 64, ...more });

it('lays out a redundant copy', () => {
  const data = Buffer.from('a=1\0b=x\ny\0\0\xff\xff\xff\xff', 'latin1');
  const image = build('# note\n\na=1\nb=x\\\ny\n', { sizeBytes: 20, redundant: true });
  expect([image.readUInt32LE(), image[4], image.subarray(5)]).toEqual([crc32(data), 1, data]);
});

it('replaces a variable where it stands, every time that it occurs', () => {
  expect(build('a=1\nb=2\n a=3', { set: { a: 'x', 'serial#': '7' } }).toString('latin1', 4, 23)).toBe(
    'a=x\0b=2\0serial#=7\0\0',
  );
});

it.each([
  ['a=1\nbootcmd run x', {}, 'env.txt:2'],
  ['a = 1', {}, 'env.txt:1'],
  ['# nothing', {}, 'no variables'],
  ['', { set: { 'serial#': '7' } }, 'env.txt has no variables'],
  ['# a=1\n  # b=2\n', { set: { 'serial#': '7' } }, 'env.txt has no variables'],
  ['a=123456789', { sizeBytes: 16 }, 'takes 17 bytes'],
  ['', { set: { a: '1\0bootcmd=x' } }, 'control character'],
  ['', { set: { a: '1\nbootcmd=x' } }, 'line break'],
  ['', { set: { 'bootcmd=x;a': '1' } }, 'cannot be the name'],
])('refuses %j %j', (text, more, reason) => {
  expect(() => build(text, more)).toThrow(reason);
});

it('stores any value as that one variable, or refuses it', async () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab= \\#é\n\0\t'), maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(text, text, fc.boolean(), async (name, value, redundant) => {
      const image = await outcome(() => build('z=1', { set: { [name]: value }, redundant }));
      if (image instanceof Error) return;
      expect(parseEnvironment(image)).toEqual({
        redundant,
        variables: new Map([
          ['z', '1'],
          [name, value],
        ]),
      });
    }),
    { numRuns: 300 },
  );
});

it('takes no damaged copy for an environment, and survives damaged text', async () => {
  const sample = build('a=1\nb=2');
  fc.assert(fc.property(mutationsOf(sample), (bytes) => bytes.equals(sample) || !parseEnvironment(bytes)));
  await fc.assert(
    fc.asyncProperty(
      mutationsOf(Buffer.from('#c\na=1\\\n2\nb=3\n')),
      async (bytes) => void (await outcome(() => build(String(bytes)))),
    ),
  );
});
