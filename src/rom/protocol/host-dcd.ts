/** Runs a DCD from the host, register by register, for the ROMs that have no command for it. */
import { hex } from '../../core/bytes.js';
import type { DcdStep } from '../../image/boot/dcd.js';
import { wrongRam } from '../diagnosis.js';
import type { SdpRegisters } from './sdp.js';

/** barebox gives up after as many. Each is a USB round trip, far slower than the ROM's own polling. */
const MAX_POLLS = 1000;

type Check = Extract<DcdStep, { kind: 'check' }>;

function holds({ until, value: mask }: Check, register: number): boolean {
  const bits = (register & mask) >>> 0;
  return { 'all-clear': bits === 0, 'all-set': bits === mask, 'any-clear': bits !== mask, 'any-set': bits !== 0 }[
    until
  ];
}

async function runCheck(sdp: SdpRegisters, check: Check): Promise<void> {
  if (check.polls === 0) return;
  for (let poll = 0; poll < Math.min(check.polls ?? MAX_POLLS, MAX_POLLS); poll++) {
    if (holds(check, await sdp.readRegister(check.address, check.widthBytes))) return;
  }
  throw wrongRam(sdp.place, `register ${hex(check.address, 8)} never reached the value that the DCD waits for`);
}

/** Runs one step of a DCD. */
export async function runDcdStep(sdp: SdpRegisters, step: DcdStep): Promise<void> {
  const { address, value, widthBytes } = step;
  if (step.kind === 'check') return runCheck(sdp, step);
  if (step.kind === 'write') return sdp.writeRegister(address, value, widthBytes);
  const old = await sdp.readRegister(address, widthBytes);
  return sdp.writeRegister(address, (step.kind === 'set-bits' ? old | value : old & ~value) >>> 0, widthBytes);
}
