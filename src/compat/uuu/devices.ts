/** Which of a script's lists a USB device is for. The names and ranges are those of libuuu's config.cpp. */
import { hidInterfaceOf, modeOf } from '../../rom/mode.js';
import { findSoc, socOfRom } from '../../soc/chips.js';
import type { Soc } from '../../soc/soc.js';
import type { UsbDevice } from '../../usb/bus.js';
import type { Protocol } from './command.js';
import { invalid, Options } from './words.js';

/** What a device is to a script. */
export interface Role {
  readonly protocol: Protocol;
  /** The value of `@CHIP@`. */
  readonly chip: string;
  /** Of a boot ROM. */
  readonly soc?: Soc | undefined;
}

/** A `CFG:` line. */
export interface DeviceRule extends Role {
  readonly vendorId: number;
  readonly productId: number;
  readonly minBcd: number;
  readonly maxBcd: number;
}

/** The chips that uuu calls something else than MX and their number. */
const CHIP_IDS = new Map([
  ['MX815', 'imx8mn'],
  ['MX865', 'imx8mp'],
  ['MX6D', 'imx6dl'],
]);
const SDPV_BCD = { min: 0x0500, max: 0x9998 } as const;
const ROM_PROTOCOLS = { sdp: 'SDP', 'sdp-bulk': 'SDP', sdps: 'SDPS', mxs: 'SDPS', external: undefined } as const;

function socCalled(chip: string | undefined): Soc | undefined {
  return chip === undefined ? undefined : findSoc(CHIP_IDS.get(chip.toUpperCase()) ?? chip);
}

/** Reads the options of a `CFG:` line. */
export function parseDeviceRule(protocol: Protocol, text: string): DeviceRule {
  const numbers = {
    '-vid': 'word',
    '-pid': 'word',
    '-bcdversion': 'word',
    '-bcdmin': 'word',
    '-bcdmax': 'word',
  } as const;
  const options = new Options(text, { ...numbers, '-chip': 'text', '-compatible': 'text' });
  const ids = { vendorId: Number(options.required('-vid')), productId: Number(options.required('-pid')) };
  const names = [options.text('-chip'), options.text('-compatible')];
  const isSpl = protocol === 'SDPU' || protocol === 'SDPV' || names.some((name) => /^SPL/i.test(name ?? ''));
  const isRom = protocol !== 'FB' && !isSpl;
  const soc = isRom ? (socOfRom(ids) ?? socCalled(names[0]) ?? socCalled(names[1])) : undefined;
  if (isRom && (!soc || ROM_PROTOCOLS[soc.rom.protocol] !== protocol)) {
    throw invalid(
      `this names no chip whose boot ROM speaks ${protocol}`,
      'Add -compatible with a chip of docs/chips.md.',
    );
  }
  const exact = options.number('-bcdversion');
  const minBcd = exact ?? options.number('-bcdmin') ?? 0;
  return { protocol, chip: names[0] ?? '', soc, ...ids, minBcd, maxBcd: exact ?? options.number('-bcdmax') ?? 0xffff };
}

/** Undefined for a device that is no board. */
export function roleOf(device: UsbDevice, rules: readonly DeviceRule[]): Role | undefined {
  const { vendorId, productId, bcdDevice } = device;
  const stage = modeOf(device);
  const rule = rules.find(
    (each) =>
      each.vendorId === vendorId &&
      each.productId === productId &&
      bcdDevice >= each.minBcd &&
      bcdDevice <= each.maxBcd &&
      // U-Boot gives all its gadgets the same ids.
      (each.protocol === 'FB' ? stage === 'fastboot' : hidInterfaceOf(device) !== undefined),
  );
  if (rule) return rule;
  if (stage === 'fastboot') return { protocol: 'FB', chip: '' };
  if (stage === 'spl') {
    const scans = bcdDevice >= SDPV_BCD.min && bcdDevice <= SDPV_BCD.max;
    return scans ? { protocol: 'SDPV', chip: 'SPL1' } : { protocol: 'SDPU', chip: 'SPL' };
  }
  const soc = socOfRom(device);
  const protocol = soc && ROM_PROTOCOLS[soc.rom.protocol];
  if (!soc || !protocol) return undefined;
  return { protocol, soc, chip: [...CHIP_IDS].find(([, id]) => id === soc.id)?.[0] ?? soc.id.slice(1).toUpperCase() };
}
