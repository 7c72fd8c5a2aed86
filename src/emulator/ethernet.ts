/** The address that Linux finds on the first Ethernet port. */
import type { Emmc } from './emmc/emmc.js';
import type { Fuses } from './fuses.js';
import type { BoardOptions } from './options.js';
import { parseStored } from './uboot/environment.js';

/** The bank and the word that hold the last four octets. The next word has the first two (arch/arm/mach-imx/mac.c). */
const MAC_FUSES = [
  { chips: /^imx6/, bank: 4, word: 2 },
  { chips: /^imx(7d|7s|8m)/, bank: 9, word: 0 },
];

function fused(chip: string, fuses: Fuses): string | undefined {
  const place = MAC_FUSES.find(({ chips }) => chips.test(chip));
  if (!place) return undefined;
  const digits = (word: number): string => fuses.sense(place.bank, word).toString(16).padStart(8, '0');
  const address = digits(place.word + 1).slice(4) + digits(place.word);
  return /^0+$/.test(address) ? undefined : address;
}

/** U-Boot prefers its stored environment to the fuses. With neither, Linux makes an address up. */
export function ethernetAddress(
  { chip, chipId, emmc, fuses }: { chip: { id: string }; chipId: string; emmc: Emmc; fuses: Fuses },
  place: BoardOptions['environmentAt'],
): string {
  const stored = place && parseStored(emmc.read(place.area, place.offset, place.length))?.get('ethaddr');
  const digits = stored?.replaceAll(':', '') || (fused(chip.id, fuses) ?? `fe${chipId.slice(-10)}`);
  return digits.toLowerCase().replace(/..(?!$)/g, '$&:');
}
