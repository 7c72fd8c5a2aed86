/** The emulator's entry point: boards, the bus that they plug into, and servers that offer them to other programs. */
export { EmulatedBoard, emulateBoard } from './board.js';
export { EmulatedBus } from './bus.js';
export { type Fault, parseFault } from './faults.js';
export type { BoardOptions, Start, Straps } from './options.js';
export type { EmulatorServer } from './servers/server.js';
export { serveUdp } from './servers/udp.js';
export { serveUsbip } from './servers/usbip.js';
export type { UBootFlavour } from './uboot/features.js';
export { VirtualClock } from './virtual-clock.js';
