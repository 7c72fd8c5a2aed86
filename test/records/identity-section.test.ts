import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { InputError } from '../../src/core/errors.js';
import { formatMac, parseMac } from '../../src/core/mac.js';
import { parseIdentityList } from '../../src/recipe/identity-list.js';
import { identitySection } from '../../src/recipe/identity-section.js';
import { macProblem, serialProblem } from '../../src/recipe/identity-values.js';
import { scratch } from '../support/scratch.js';
import { pools } from './support.js';

const MAC = '02:00:00:00:10:00';
const list = (kind, text, column = undefined) => parseIdentityList(text, { path: 'ids.csv', kind, column });

describe('the identity section', () => {
  it('takes numbers that a variable made into text, and gives the longest values for planning', async () => {
    const loaded = await pools({
      serial: { prefix: 'A', first: '98', count: '3', suffix: '-x' },
      mac: { first: '02-00-00-00-FF-FF', count: 4, perUnit: '2' },
    });
    expect([0, 2].map(loaded.serial.at)).toEqual(['A98-x', 'A100-x']);
    expect(['A99-x', 'A099-x', 'A101-x', 'B99-x'].map(loaded.serial.has)).toEqual([true, false, false, false]);
    expect(loaded.mac.at(1)).toBe('02:00:00:01:00:00');
    expect(loaded.sample).toMatchObject({ serial: 'A100-x', macs: { length: 2 } });
  });

  it.each([
    [{}, '', 'needs "serial" or "mac"'],
    [{ serial: { first: 1 } }, 'serial', 'needs "count"'],
    [{ serial: { prefix: 'A' } }, 'serial', 'needs "first" and "count", or "scan", or "list"'],
    [{ serial: { first: 1, count: 1000, digits: 3 } }, 'serial.digits', 'too few'],
    [{ serial: { first: 1, count: 0 } }, 'serial.count', 'whole number'],
    [{ serial: { first: 1, count: 9, prefix: 12 } }, 'serial.prefix', 'quotes'],
    [{ serial: { first: 1, count: 9, prefix: 'a;reset ' } }, 'serial', 'bad serial number'],
    [{ serial: { scan: true, list: 'a.csv' } }, 'serial.list', 'together with "scan"'],
    [{ serial: { scan: true, pattern: '(' } }, 'serial.pattern', 'regular expression'],
    [{ mac: { first: '01:00:5e:00:00:01', count: 1 } }, 'mac.first', 'multicast'],
    [{ mac: { first: '00:00:00:00:00:00', count: 1 } }, 'mac.first', 'zeros'],
    [{ mac: { first: '02:ff:ff:ff:ff:ff', count: 2 } }, 'mac.count', 'multicast'],
    [{ mac: { first: MAC, count: 1, perUnit: 2 } }, 'mac.perUnit', 'more than'],
    [{ mac: { first: MAC, count: 1, last: MAC } }, 'mac', 'last'],
  ])('refuses %j', (section, path, words) => {
    const [issue] = identitySection.safeParse(section).error.issues;
    expect([issue.path.join('.'), issue.message]).toEqual([path, expect.stringContaining(words)]);
  });
});

describe('a list', () => {
  it.each([
    ['bare', 'serial', '0012\n0013\n'],
    ['headed', 'serial', 'Serial Number\n0012\n\n 0013 \n'],
    ['with other columns', 'serial', `Note,S/N,MAC\n"a; b",0012,${MAC}\n,,\nc,"0013",\n`],
    ['with semicolons', 'serial', 'Preis, netto;Seriennummer\n1,5;0012\n2,5;0013'],
    ['with a declared separator', 'serial', 'sep=|\nbox|serial\n1|="0012"\n2|"=""0013"""'],
    ['under a title', 'serial', 'Batch 7 of 2026,\n\nserial,box\n0012,1\n0013,1'],
    ['with tabs', 'mac', 'No\tMAC address\n1\t02-00-00-00-10-0A\n2\t0200.0000.100b\n'],
    ['beside numbers', 'mac', '1,02000000100A\n2,02:00:00:00:10:0B\n'],
  ])('is read %s', (_, kind, text) => {
    expect(list(kind, text)).toEqual(kind === 'mac' ? ['02:00:00:00:10:0a', '02:00:00:00:10:0b'] : ['0012', '0013']);
  });

  it.each([
    'A9 A10 A11',
    '0008 0009 000A 000b',
    'UQ7-001 UQ7-002 R2/17 R2/18',
    'k3Jx9 Pq71z 8mmT2 zz0Ab 4Rr5t',
    'QWZK7 81PLM XXAB3',
  ])('of %s has no stray value', (text) => {
    expect(list('serial', text.replaceAll(' ', '\n'))).toEqual(text.split(' '));
  });

  it("is judged by the recipe's pattern, if there is one", async () => {
    const dir = scratch({ 'ids.csv': 'PROTO-1\nA001\nA002' });
    const read = (pattern) => pools({ serial: { list: 'ids.csv', pattern } }, dir);
    expect((await read('PROTO-1|A\\d+')).serial.size).toBe(3);
    await expect(read('A\\d+')).rejects.toThrow('ids.csv:1: "PROTO-1" does not match');
  });

  it('is read from beside the recipe, in UTF-16 too, by the column that is named', async () => {
    const dir = scratch({ 'ids.csv': Buffer.from('\ufeffold,New\r\nA1,B1\r\nA2,B22\r\n', 'utf16le') });
    const { serial, sample } = await pools({ serial: { list: 'ids.csv', column: 'new' } }, dir);
    expect([serial.size, serial.at(0), sample.serial]).toEqual([2, 'B1', 'B22']);
  });

  it.each([
    ['serial', 'serial\nA1\nA2\n\na1', 'ids.csv:5: a1 is on line 2 too'],
    ['serial', 'serial\n1.23457E+11', 'ids.csv:2: "1.23457E+11" is a number that a spreadsheet has rounded'],
    ['serial', 'A1\n$(reset)1', 'ids.csv:2: "$(reset)1" must start'],
    ['serial', 'A1,B1\nA2,B2', 'ids.csv:1: it is not plain which column'],
    ['serial', 'serial\nA1\n"A2', 'ids.csv:3: a quoted cell never ends'],
    ['serial', 'serial\nA1\nserial\nA2', 'ids.csv:3: "serial" is a heading'],
    ['serial', 'A1\nTotal', 'ids.csv:2: "Total" is a heading'],
    ['serial', 'Batch-42\nUQ7-00001\nN/A\nUQ7-00002', 'ids.csv:3: "N/A" is a placeholder'],
    ['serial', 'Batch-42\nUQ7-00001\nUQ7-00002', 'ids.csv:1: "Batch-42" does not look like'],
    ['serial', 'Batch42\nSN00001', 'ids.csv:1: "Batch42" does not look like'],
    ['serial', 'Serials\n2026-03-01\n0012\n0013', 'ids.csv:2: "2026-03-01" does not look like'],
    ['serial', 'serial\nA01\nA02\nLOT-2\nA03\nA04\nLOT-3\nA05\nA06', 'ids.csv:4: "LOT-2" does not look like'],
    ['serial', 'serial\nA01\nA02\nscrapped', 'ids.csv:4: "scrapped" does not look like'],
    ['serial', 'serial\nA01\nA02\n2', 'ids.csv:4: "2" does not look like'],
    ['mac', `202603010042\n${MAC}\n02:00:00:00:10:01`, 'ids.csv:1: "202603010042" does not look like'],
    ['mac', `mac\n${MAC}\n02:00:00:00:10:01\nAA:BB:CC:DD:EE:FF`, 'ids.csv:4: "AA:BB:CC:DD:EE:FF" does not look like'],
    ['mac', `Batch-42\n${MAC}\nN/A`, 'ids.csv:3: "N/A" is not a MAC address'],
    ['serial', 'serial\n', 'holds no serial numbers'],
    ['mac', `${MAC}\n020000001000`, `ids.csv:2: ${MAC} is on line 1 too`],
    ['mac', `20000001000\n${MAC}`, 'ids.csv:1: "20000001000" is not a MAC address'],
  ])('of %s is refused: %j', (kind, text, message) => {
    expect(() => list(kind, text)).toThrow(message);
  });

  it('gives distinct, usable values or our own error, whatever is done to it', () => {
    const good = `sep=,\nserial,mac\nA1,${MAC}\n"A2",02-00-00-00-10-01\n`;
    const junk = fc.string({ unit: fc.constantFrom(...'",;\t\n=0aE+ é') });
    fc.assert(
      fc.property(fc.nat(good.length), fc.nat(9), junk, fc.boolean(), (at, cut, inserted, isMac) => {
        let values;
        try {
          values = list(isMac ? 'mac' : 'serial', good.slice(0, at) + inserted + good.slice(at + cut));
        } catch (error) {
          return error instanceof InputError;
        }
        return new Set(values).size === values.length && !values.some(isMac ? macProblem : serialProblem);
      }),
      { numRuns: 500 },
    );
  });
});

it('reads back every MAC address that it writes', () => {
  fc.assert(fc.property(fc.integer({ min: 0, max: 2 ** 48 - 1 }), (value) => parseMac(formatMac(value)) === value));
});
