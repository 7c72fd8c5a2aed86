/** The emulator's entry point: boards, the bus that they plug into, and servers that offer them to other programs. */
export { type BoardState, EmulatedBoard, emulateBoard } from './board.js';
export { EmulatedBus } from './bus.js';
export type { Area, StorageChange } from './emmc/emmc.js';
export { type Fault, parseFault } from './faults.js';
export type { BoardOptions, Start, StorageOptions, Straps } from './options.js';
export type { EmulatorServer } from './servers/server.js';
export { serveUdp } from './servers/udp.js';
export { serveUsbip } from './servers/usbip.js';
export type { Timing } from './timing.js';
export type { UBootFeatures, UBootFlavour } from './uboot/features.js';
export { VirtualClock } from './virtual-clock.js';
