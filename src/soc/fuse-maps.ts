/**
 * The fuses that can stop a chip from booting, or from being repaired. From U-Boot: the key hash, the closing bit and
 * the security bits from doc/imx/habv4/guides/mx6_mx7_secure_boot.txt and arch/arm/mach-imx/hab.c; field return from
 * each family's soc.c; whole words from `struct fuse_bankN_regs` in its imx-regs.h; and the i.MX6's boot fuses from
 * board/toradex/colibri_imx6/do_fuse.c.
 */
import type { FuseAddress, FuseField, FuseMap } from './soc.js';

const LOCKS = 'locks other fuses against burning or reading';
const BOOT = 'boot configuration';
const LOCKS_KEY_HASH = 'locks the key hash (SRK_LOCK)';
const NO_DIRECT_BOOT = 'forbids direct boot from external memory (DIR_BT_DIS)';
const NO_JTAG = 'turns JTAG off (SJC_DISABLE)';
const JTAG_MODE = 'restricts JTAG (JTAG_SMODE)';
const JTAG_KEY = 'the secure JTAG key (SJC_RESP)';
const FIELD_RETURN = 'opens a closed chip for return to NXP (FIELD_RETURN)';

function words(bank: number, first: number, count: number): FuseAddress[] {
  return Array.from({ length: count }, (_, index) => ({ bank, word: first + index }));
}

function wholeWords(addresses: readonly FuseAddress[], meaning: string): FuseField[] {
  return addresses.map((address) => ({ ...address, meaning }));
}

export const IMX6_FUSES: FuseMap = {
  keyHash: words(3, 0, 8),
  closing: { bank: 0, word: 6, mask: 0x2 },
  locks: { bank: 0, word: 0 },
  fields: [
    { bank: 0, word: 0, meaning: LOCKS },
    { bank: 0, word: 0, mask: 0x4000, meaning: LOCKS_KEY_HASH },
    ...wholeWords(words(0, 5, 3), BOOT),
    { bank: 0, word: 6, mask: 0x8, meaning: NO_DIRECT_BOOT },
    { bank: 0, word: 6, mask: 0x10, meaning: 'boots as the fuses say, whatever the boot pins (BT_FUSE_SEL)' },
    { bank: 0, word: 6, mask: 0x10_0000, meaning: NO_JTAG },
    { bank: 0, word: 6, mask: 0xc0_0000, meaning: JTAG_MODE },
    ...wholeWords(words(4, 0, 2), JTAG_KEY),
    { bank: 5, word: 6, meaning: FIELD_RETURN },
  ],
};

/** The i.MX8M has the i.MX7's fuse controller, and U-Boot gives both the same closing and field return fuses. */
export const IMX7_AND_8M_FUSES: FuseMap = {
  keyHash: [...words(6, 0, 4), ...words(7, 0, 4)],
  closing: { bank: 1, word: 3, mask: 0x200_0000 },
  locks: { bank: 0, word: 0 },
  fields: [
    { bank: 0, word: 0, meaning: LOCKS },
    { bank: 0, word: 0, mask: 0x200, meaning: LOCKS_KEY_HASH },
    ...wholeWords([...words(1, 3, 1), ...words(2, 0, 4)], BOOT),
    { bank: 1, word: 3, mask: 0x800_0000, meaning: NO_DIRECT_BOOT },
    { bank: 1, word: 3, mask: 0x20_0000, meaning: NO_JTAG },
    { bank: 1, word: 3, mask: 0xc0_0000, meaning: JTAG_MODE },
    ...wholeWords(words(8, 0, 2), JTAG_KEY),
    { bank: 8, word: 3, meaning: FIELD_RETURN },
  ],
};

export const IMX7ULP_FUSES: FuseMap = {
  keyHash: words(5, 0, 8),
  closing: { bank: 29, word: 6, mask: 0x8000_0000 },
  locks: { bank: 1, word: 1 },
  fields: [
    // The guide gives SRK_LOCK and JTAG_SMODE the same bit of this word, so its bits are not told apart.
    { bank: 1, word: 1, meaning: 'locks the key hash, or restricts JTAG or direct boot' },
    { bank: 9, word: 6, meaning: FIELD_RETURN },
  ],
};
