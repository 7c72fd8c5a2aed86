/** Gives an SDP ROM one program: set up the DRAM exactly once, download, jump. */
import { formatBytes, hex, MiB } from '../core/bytes.js';

import type { Dcd } from '../image/boot/dcd.js';
import { type RomProgram, withoutDcdPointer } from '../image/boot/ivt.js';
import type { HidSdpRom, Soc } from '../soc/soc.js';
import { isOnChip } from './chip-match.js';
import { isSilence, jumpRefused, writeToDram, wrongRam } from './diagnosis.js';
import type { LoadReporter, OnSent } from './load-progress.js';
import type { SendOptions } from './loader.js';
import type { BulkSdp } from './protocol/bulk-sdp.js';
import { HAB_REASON, isHabFailure } from './protocol/hab.js';
import { runDcdStep } from './protocol/host-dcd.js';
import type { Sdp, SdpRegisters } from './protocol/sdp.js';

/** uuu and snagboot give a ROM no more in one command. */
const MAX_FILE_BYTES = 2 * MiB;

/** How far the set-up of a board's DRAM has come. It outlives a failed attempt, so that no step runs twice. */
export interface DramSetup {
  stepsDone: number;
  isDone: boolean;
}

/** What sending a program needs besides the link. */
export interface Sending {
  readonly soc: Soc;
  readonly options: SendOptions;
  readonly dram: DramSetup;
  readonly reporter: LoadReporter;
}

async function runDcdOnHost(sdp: SdpRegisters, dcd: Dcd, { dram, reporter }: Sending): Promise<void> {
  reporter.step(`setting up DRAM: ${dcd.steps.length} register steps`);
  for (const step of dcd.steps.slice(dram.stepsDone)) {
    await runDcdStep(sdp, step);
    dram.stepsDone++;
  }
  dram.isDone = true;
}

async function runDcdInRom(sdp: Sdp, dcd: Dcd, address: number, { dram, reporter }: Sending): Promise<void> {
  reporter.step(`setting up DRAM: DCD at ${hex(address, 8)}`);
  let sentBytes = 0;
  try {
    await sdp.writeDcd(address, dcd.bytes, (bytes) => {
      sentBytes += bytes;
      dram.isDone = sentBytes === dcd.bytes.length;
    });
  } catch (error) {
    // A DCD waits for ever for a calibration that never ends.
    throw dram.isDone && isSilence(error) ? wrongRam(sdp.place, "the boot ROM hung in the loader's DCD", error) : error;
  }
}

function download(
  sdp: SdpRegisters,
  { address, bytes }: RomProgram,
  { soc, dram, reporter }: Sending,
  write: (onSent: OnSent) => Promise<void>,
): Promise<void> {
  reporter.step(`sending ${formatBytes(bytes.length)} to ${hex(address, 8)}`);
  if (isOnChip(soc, address)) return write(reporter.onSent);
  const remark = dram.isDone ? '' : ', and the loader has no DCD to set it up';
  const symptom = `the boot ROM hung while writing to ${hex(address, 8)}${remark}`;
  return writeToDram({ place: sdp.place, symptom, onSent: reporter.onSent }, write);
}

/** A signature covers the IVT as it was when signed: with its DCD pointer, unless it was signed for USB. */
function skipsDcd(program: RomProgram, rom: HidSdpRom, { dcd }: SendOptions): boolean {
  if (dcd !== undefined) return dcd === 'skip';
  return rom.canSkipDcd && program.dcd !== undefined && program.signed && program.signedDcdAddress === undefined;
}

/**
 * Sends a program over HID or a UART and starts it. Resolves with whether the ROM is still listening, as it may be
 * after a plugin.
 */
export async function sendProgram(sdp: Sdp, rom: HidSdpRom, program: RomProgram, sending: Sending): Promise<boolean> {
  const { options, dram, reporter } = sending;
  if (program.dcd && !dram.isDone) {
    const address = options.dcdAddress ?? program.signedDcdAddress ?? rom.dcdAddress;
    if (address === undefined || rom.dcdAddress === undefined) await runDcdOnHost(sdp, program.dcd, sending);
    else await runDcdInRom(sdp, program.dcd, address, sending);
  }
  const skips = skipsDcd(program, rom, options);
  const bytes = skips ? program.bytes : withoutDcdPointer(program);
  await download(sdp, program, sending, async (onSent) => {
    for (let at = 0; at < bytes.length; at += MAX_FILE_BYTES) {
      await sdp.writeFile(program.address + at, bytes.subarray(at, at + MAX_FILE_BYTES), onSent);
    }
  });
  if (skips) await sdp.skipDcd();
  reporter.step(`starting ${program.plugin ? 'the plugin ' : ''}at ${hex(program.entry, 8)}`);
  const status = await sdp.jump(program.address);
  const refused = status !== undefined && isHabFailure(status);
  // A ROM that is back from a plugin complains about the address of the image that the plugin could not fetch.
  if (refused && !(program.plugin && status.reason === HAB_REASON.badAddress)) {
    throw jumpRefused(sdp, program, sending.soc, status);
  }
  if (program.plugin) dram.isDone = true;
  return status !== undefined;
}

/** Sends a program to a bulk ROM and starts it. */
export async function sendProgramInBulk(sdp: BulkSdp, program: RomProgram, sending: Sending): Promise<void> {
  const { dram, reporter } = sending;
  if ((await sdp.getInStep()) && dram.isDone) return;
  if (program.dcd && !dram.isDone) await runDcdOnHost(sdp, program.dcd, sending);
  const bytes = withoutDcdPointer(program);
  await download(sdp, program, sending, (onSent) => sdp.writeApplication(program.address, bytes, onSent));
  reporter.step(`starting at ${hex(program.entry, 8)}`);
  const status = await sdp.start();
  if (status && isHabFailure(status)) throw jumpRefused(sdp, program, sending.soc, status);
}
