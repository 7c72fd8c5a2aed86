/** What flashline knows about a chip. Code asks what a chip does, never what it is called. */

/** Addresses from `start` up to, but not including, `end`. */
export interface AddressRange {
  readonly start: number;
  readonly end: number;
}

/** The serial download protocol, in HID reports. */
export interface HidSdpRom {
  readonly protocol: 'sdp';
  /** Where DCD_WRITE puts the DCD. Without it the ROM lacks that command, and the host runs the DCD. */
  readonly dcdAddress?: number;
  /** Whether the ROM knows SKIP_DCD_HEADER. */
  readonly canSkipDcd: boolean;
}

/** The older form of the serial download protocol, on bulk endpoints. The host runs the DCD. */
interface BulkSdpRom {
  readonly protocol: 'sdp-bulk';
  readonly transferBytes: number;
}

/** A ROM that takes the boot image as one stream, with no commands. */
interface StreamRom {
  readonly protocol: 'sdps';
  readonly reportBytes: number;
  /** Either the SPL pulls the rest of the file through the ROM, or it enumerates and is sent the rest. */
  readonly takes: 'whole-file' | 'rom-containers';
}

/** How a chip's boot ROM takes a program. `external` needs the vendor's own loader. */
type Rom =
  | HidSdpRom
  | BulkSdpRom
  | StreamRom
  | { readonly protocol: 'mxs' }
  | { readonly protocol: 'external'; readonly command: readonly string[] };

/** A fuse word, as U-Boot's `fuse` command numbers it. */
export interface FuseAddress {
  readonly bank: number;
  readonly word: number;
}

/** Some bits of a fuse word, or with no mask all of it, and what burning them does. */
export interface FuseField extends FuseAddress {
  readonly mask?: number;
  readonly meaning: string;
}

/** The dangerous fuses of a chip with HABv4. */
export interface FuseMap {
  /** The words of the key hash (SRK_HASH), in the order of srktool's fuse file. */
  readonly keyHash: readonly FuseAddress[];
  /** The bit after which the ROM runs only signed code (SEC_CONFIG). */
  readonly closing: FuseAddress & { readonly mask: number };
  /** The word whose bits forbid burning others. */
  readonly locks: FuseAddress;
  readonly fields: readonly FuseField[];
}

/** One fuse word of a MAC address. */
export interface MacFuseWord extends FuseAddress {
  /** For each byte of the word, most significant first: which octet (0 to 5) it holds, or null if it is not ours. */
  readonly octets: readonly [number | null, number | null, number | null, number | null];
}

export interface Soc {
  /** As recipes spell it: `imx6q`. */
  readonly id: string;
  readonly name: string;
  /** Variants with the same boot ROM, in the form of `id`. */
  readonly aliases: readonly string[];
  readonly bits: 32 | 64;
  /** The boot ROM's USB identity. */
  readonly usb: { readonly vendorId: number; readonly productIds: readonly number[] };
  readonly rom: Rom;
  /** The kind of header that the ROM looks for. */
  readonly header: 'ivt' | 'ivt-v1' | 'container' | 'mxs' | 'egon';
  /** Where a first stage that runs before DRAM works is linked. */
  readonly onChipRam: readonly AddressRange[];
  /** An i.MX8 or 8X, whose system controller sets up the DRAM, so that U-Boot needs no SPL. */
  readonly hasSystemController?: boolean;
  readonly dramBase: number;
  /** Boot loaders for this chip are linked below this address. It is not the size of any board's DRAM. */
  readonly dramLoadEnd: number;
  /** The DRAM controller's registers, on chips whose images have a DCD. A DCD that writes them is for this family. */
  readonly dramController?: AddressRange;
  /**
   * Byte offsets of the first header, the usual one first, for all silicon revisions. Empty where no fixed offset is
   * known: the mxs ROMs look in the MBR partition of type 0x53.
   */
  readonly bootOffsets: { readonly user: readonly number[]; readonly bootPartition: readonly number[] };
  /** Values of CONFIG_FASTBOOT_BUF_ADDR to try, the likeliest first. */
  readonly fastbootBuffers: readonly number[];
  /** Addresses of the 32-bit words that hold the unique id, least significant first, and the bits of each that count. */
  readonly uniqueId?: { readonly addresses: readonly number[]; readonly bitsPerWord: 16 | 32 };
  /** The fuse words of each Ethernet port's address. Empty where the layout is not known. */
  readonly macFuses: readonly (readonly MacFuseWord[])[];
  /**
   * The register write that makes `fuse read` see what was just burnt, from Linux's drivers/nvmem/imx-ocotp.c. Without
   * it a burn cannot be confirmed, so none is made.
   */
  readonly fuseShadowReload?: { readonly address: number; readonly value: number };
  /** Without it a word that closes the chip cannot be told from others, so none is burnt. */
  readonly fuseMap?: FuseMap;
}
