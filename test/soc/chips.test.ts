import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { CHIPS } from '../../src/emulator/rom/index.js';
import { findSoc, requireSoc, SOCS, socOfRom } from '../../src/soc/chips.js';
import { ROOT } from '../support/cli.js';

describe.each(SOCS)('$id', (soc) => {
  it('is the only chip with its names and its USB ids', () => {
    for (const name of [soc.id, soc.name, ...soc.aliases]) expect(findSoc(name), name).toBe(soc);
    for (const productId of soc.usb.productIds) expect(socOfRom({ ...soc.usb, productId })).toBe(soc);
  });

  it('keeps its buffers in DRAM and its DCD on the chip', () => {
    expect(soc.fastbootBuffers).not.toEqual([]);
    expect(soc.fastbootBuffers.filter((at) => at < soc.dramBase || at >= soc.dramLoadEnd)).toEqual([]);
    expect(soc.onChipRam.filter(({ start, end }) => end > soc.dramBase && start < soc.dramLoadEnd)).toEqual([]);
    const { dcdAddress } = soc.rom;
    if (dcdAddress && soc.bits === 32) {
      expect(soc.onChipRam.some(({ start, end }) => dcdAddress >= start && dcdAddress + 2048 <= end)).toBe(true);
    }
  });

  it('has each octet of each MAC address in exactly one place', () => {
    const places = soc.macFuses
      .flat()
      .flatMap(({ bank, word, octets }) =>
        octets.flatMap((octet, at) => (octet === null ? [] : `${bank}.${word}.${at}`)),
      );
    expect(new Set(places).size).toBe(6 * soc.macFuses.length);
    for (const words of soc.macFuses) {
      expect(words.flatMap(({ octets }) => octets.filter((octet) => octet !== null)).sort()).toEqual([
        0, 1, 2, 3, 4, 5,
      ]);
    }
  });

  it('has a row in the support table', () => {
    expect(fs.readFileSync(`${ROOT}docs/chips.md`, 'utf8')).toContain(`\`${soc.id}\``);
  });
});

it.each([
  ['i.MX6Q', 'imx6q'],
  ['i.MX 6Dual', 'imx6q'],
  ['MX6D', 'imx6q'],
  ['imx6solo', 'imx6dl'],
  ['IMX7S', 'imx7d'],
  ['i.MX 8M Plus', 'imx8mp'],
  ['imx8m-mini', 'imx8mm'],
  ['sun5i_r8', 'sun5i-r8'],
])('finds %s', (name, id) => {
  expect(findSoc(name).id).toBe(id);
});

it('does not guess a chip from its family', () => {
  expect(['imx6', 'imx8', 'imx8m', 'imx7', '', 'constructor'].map(findSoc).filter(Boolean)).toEqual([]);
  expect(() => requireSoc('imx6qq')).toThrow(expect.objectContaining({ hint: 'Did you mean "imx6q"?' }));
});

it.each([
  ['imx6q', 0, { '4.2': 0x9f027772, '4.3': 0x00000004 }],
  ['imx6ull', 1, { '4.3': 0x77720000, '4.4': 0x00049f02 }],
])('lays 00:04:9f:02:77:72 out for %s, port %i', (id, port, expected) => {
  const mac = [0x00, 0x04, 0x9f, 0x02, 0x77, 0x72];
  const words = findSoc(id).macFuses[port].map(({ bank, word, octets }) => [
    `${bank}.${word}`,
    Buffer.from(octets.map((octet) => (octet === null ? 0 : mac[octet]))).readUInt32BE(),
  ]);
  expect(Object.fromEntries(words)).toEqual(expected);
});

// Reading an address that is not there hangs a board, and the emulator's table is written separately.
it.each(SOCS.filter(({ uniqueId }) => uniqueId))(
  '$id has its unique id where the emulated chip has',
  ({ id, uniqueId }) => {
    const emulated = CHIPS.find((chip) => chip.id === id).idRegisters.map(({ address }) => address);
    expect(emulated).toEqual(expect.arrayContaining(uniqueId.addresses));
  },
);
