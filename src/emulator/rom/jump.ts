/** What a ROM makes of the image that it is told to run. */
import { hex } from '../../core/bytes.js';
import { isInDram } from './chips.js';
import { HAB_REASON, habRefusal } from './formats/csf.js';
import { readDcd, readDcdV1 } from './formats/dcd.js';
import { BAREBOX_BRANCH, bareboxBytes, type Header, readBootData, readHeaderV1, readIvt } from './formats/header.js';
import { checkSeal, type Traits } from './formats/seal.js';
import { attempt, BadImage, from } from './formats/source.js';
import type { Machine } from './machine.js';
import { HAB_CONTEXT, habFailure } from './sdp-command.js';
import { startSpl } from './spl.js';

/** What the code that a ROM starts turns out to be. */
export type Launch =
  | { readonly kind: 'crash'; readonly reason: string }
  | { readonly kind: 'u-boot' | 'plugin'; readonly entry: number }
  | { readonly kind: 'spl'; readonly entry: number; readonly traits: Traits | undefined }
  | { readonly kind: 'barebox'; readonly entry: number; readonly bytes: number };

type Jump = Launch | { readonly kind: 'refused'; readonly status: Buffer };

function refused(reason: number, context = HAB_CONTEXT.authenticate): Jump {
  return { kind: 'refused', status: habFailure(reason, context) };
}

/** Runs the DCD that the header points to. Returns what is wrong with that, if anything. */
function runLiveDcd(machine: Machine, header: Header): string | undefined {
  const read = machine.chip.format === 'header-v1' ? readDcdV1 : readDcd;
  const writes = attempt(() => read(from(machine.memory, header.dcd)));
  if (writes instanceof BadImage) return writes.message;
  if (writes.length === 0) return undefined;
  if (machine.isDramSetUp) return 'the image still points to its DCD, which would run a second time';
  machine.runDcd(writes);
  return undefined;
}

function identify(machine: Machine, header: Header): Jump {
  const { entry } = header;
  const image = from(machine.memory, header.self);
  const traits = checkSeal(image);
  if (isInDram(machine.chip, entry)) return { kind: 'u-boot', entry };
  // Some hosts clear the plugin flag. The code is a plugin all the same, but only a sample can say so.
  const isFlagged = header.bootData !== 0 && readBootData(image, header).isPlugin;
  if (isFlagged || traits?.role === 'plugin') return { kind: 'plugin', entry };
  const bytes = bareboxBytes(image, header);
  if (bytes === undefined) return { kind: 'spl', entry, traits };
  const isAarch64 = machine.memory(entry, 4).readUInt32LE() >>> 26 === BAREBOX_BRANCH[64] >>> 26;
  if (isAarch64 && machine.chip.bits === 32) throw new BadImage('this core cannot run 64-bit code');
  return { kind: 'barebox', entry, bytes };
}

/** Checks the image whose header is at `address`, and runs its DCD unless that is to be skipped. */
export function examineJump(machine: Machine, address: number, skipsDcd: boolean): Jump {
  const { chip, host, memory } = machine;
  const header = attempt(() => (chip.format === 'header-v1' ? readHeaderV1 : readIvt)(from(memory, address)));
  if (header instanceof BadImage || header?.self !== address) {
    host.violation(`there is no header for ${hex(address, 8)} at that address`);
    return refused(header instanceof BadImage ? HAB_REASON.badAddress : HAB_REASON.badIvt);
  }
  const problem = header.dcd === 0 || skipsDcd ? undefined : runLiveDcd(machine, header);
  if (problem) {
    host.violation(problem);
    return refused(HAB_REASON.badDcd, HAB_CONTEXT.dcd);
  }
  if (!host.ram.isMapped(header.entry, 4)) return refused(HAB_REASON.badAddress);
  const reason = host.closed ? habRefusal(memory, header, host.keyHash) : undefined;
  if (reason !== undefined) return refused(reason);
  const jump = attempt(() => identify(machine, header));
  return jump instanceof BadImage ? { kind: 'crash', reason: jump.message } : jump;
}

/** Runs code that takes the ROM's device off the bus. A plugin ends with `reEnumerate`. */
export function leaveRom(machine: Machine, launch: Launch, reEnumerate: () => void): void {
  if (launch.kind === 'crash') machine.crash(launch.reason);
  else if (launch.kind === 'u-boot') machine.startUBoot(launch.entry);
  else if (launch.kind === 'spl') startSpl(machine, launch.entry, launch.traits);
  else {
    machine.setUpDram();
    machine.start(launch.entry, reEnumerate);
  }
}
