/** What comes of the ARM code that a host runs through FEL. The emulator knows it by sight (sunxi-tools, fel.c). */
import { EGON, readEgon } from './formats/egon.js';
import { attempt, BadImage, bufferSource } from './formats/source.js';
import type { Machine } from './machine.js';

/** Where the ROM keeps its stacks and state, and where the SPL's bytes for those places wait (soc_info.c). */
const ROM_STATE = [
  { start: 0x1c00, bytes: 0x400, standIn: 0xa400 },
  { start: 0x5c00, bytes: 0x1400, standIn: 0xa800 },
  { start: 0x7c00, bytes: 0x400, standIn: 0xbc00 },
];
/** The code that swaps those in and calls the SPL. The SPL must end before it. */
const THUNK_ADDRESS = 0xa200;
/** `mrc p15, 0, r0, c1, c0, 0` and `str r0, [pc]`, which leaves SCTLR 12 bytes into the stub. */
const READ_SCTLR = { code: Buffer.from('100f11ee00008fe5', 'hex'), resultOffset: 12 };
/** The reset value, with the MMU off. */
const SCTLR = 0x0005_0038;

/** Whether a write would destroy what the ROM needs to go on. */
export function overlapsRomState(address: number, bytes: number): boolean {
  return ROM_STATE.some((area) => address < area.start + area.bytes && area.start < address + bytes);
}

function runSpl(machine: Machine): void {
  const { splAddress } = machine.chip;
  const swapped = machine.memory(splAddress, THUNK_ADDRESS);
  for (const { start, bytes, standIn } of ROM_STATE) machine.memory(standIn, bytes).copy(swapped, start);
  const spl = attempt(() => readEgon(bufferSource(swapped)));
  machine.store(splAddress + EGON.magic, Buffer.from(spl instanceof BadImage ? 'eGON.BAD' : 'eGON.FEL'));
  if (spl instanceof BadImage) return;
  machine.start(splAddress);
  machine.setUpDram();
}

/** Runs code in on-chip RAM. What is not recognised, such as turning a cache on, returns without an effect. */
export function executeStub(machine: Machine, address: number): void {
  if (address === THUNK_ADDRESS) runSpl(machine);
  else if (machine.read(address, READ_SCTLR.code.length).equals(READ_SCTLR.code)) {
    machine.writeRegister(address + READ_SCTLR.resultOffset, 4, SCTLR);
  }
}
