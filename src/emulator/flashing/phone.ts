/** An unlocked phone in its maker's fastboot. It is not U-Boot, and it takes whatever it is told to write. */
import { MiB } from '../../core/bytes.js';
import type { Hardware } from '../uboot/hardware.js';
import { hexDigits, parseNumber } from '../uboot/numbers.js';
import type { Gadget } from '../usb/gadget.js';
import type { FastbootEngine, Response } from './engine.js';
import { FastbootGadget } from './gadget.js';

const SERIAL = '1A2B3C4D5E6F';

const VARIABLES = new Map([
  ['version', '0.4'],
  ['version-bootloader', 'slate-1.2-9643714'],
  ['version-baseband', 'g5123b-107485'],
  ['product', 'slate'],
  ['serialno', SERIAL],
  ['secure', 'yes'],
  ['unlocked', 'yes'],
  ['is-userspace', 'no'],
  ['max-download-size', `0x${hexDigits(256 * MiB)}`],
]);

class Phone implements FastbootEngine {
  remainingBytes = 0;

  constructor(private readonly hardware: Hardware) {}

  command(text: string): Response {
    this.hardware.sawCommand(text);
    return { messages: [this.reply(text)] };
  }

  data(bytes: Uint8Array): Response | undefined {
    this.remainingBytes -= bytes.length;
    return this.remainingBytes > 0 ? undefined : { messages: ['OKAY'] };
  }

  reset(): void {
    this.remainingBytes = 0;
  }

  private reply(text: string): string {
    const [name, argument = ''] = text.split(/:(.*)/s);
    switch (name) {
      case 'getvar':
        return VARIABLES.has(argument) ? `OKAY${VARIABLES.get(argument)}` : 'FAILGetVar Variable Not found';
      case 'download':
        this.remainingBytes = parseNumber(argument, 16);
        return `DATA${hexDigits(this.remainingBytes)}`;
      case 'flash':
      case 'erase':
        this.hardware.violation(`a phone was told to ${name} "${argument}"`);
        return 'OKAY';
      default:
        return 'FAILunknown command';
    }
  }
}

export function phoneGadget(hardware: Hardware): Gadget {
  const names = { manufacturer: 'Emulated', product: 'Android', serial: SERIAL };
  const identity = { vendorId: 0x18d1, productId: 0x4ee0, bcdDevice: 0x0100, speed: 'high', ...names } as const;
  return new FastbootGadget(new Phone(hardware), identity, (text) => hardware.violation(text));
}
