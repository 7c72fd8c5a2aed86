/** SDP on the serial console: the same exchanges as a plain stream of bytes (imx_usb, imx_uart.c). */
import type { SdpHidRom } from './chips.js';
import type { Machine } from './machine.js';
import { COMMAND_BYTES, parseCommand, SDP } from './sdp-command.js';
import { SdpRom } from './sdp-rom.js';

const GREETING = Buffer.from('23454523', 'hex');

/** Whether a block is a command, and not what somebody typed on the console: two newlines would be DCD_WRITE. */
function isCommand(block: Buffer): boolean {
  const { type, widthBits, fileType } = parseCommand(block);
  return Object.values(SDP).includes(type) && [0, 8, 16, 32].includes(widthBits) && [0x00, 0xaa].includes(fileType);
}

/** Makes the ROM serve its UART. */
export function listenOnUart(machine: Machine, rom: SdpHidRom): void {
  const { uart } = machine.host;
  function send(data: Uint8Array, onRead?: () => void): void {
    uart.write(data);
    onRead?.();
  }
  const sdp = new SdpRom(machine, rom, { hab: send, reply: send }, () => listenOnUart(machine, rom));

  /** How many bytes of `input` were used. 0 asks for more. */
  function consume(input: Buffer): number {
    const data = input.subarray(0, sdp.downloads.awaitedBytes);
    if (data.length > 0) {
      sdp.data(data);
      return data.length;
    }
    if (input.subarray(0, GREETING.length).equals(GREETING)) {
      uart.write(GREETING);
      return GREETING.length;
    }
    if (input.length < COMMAND_BYTES) return Math.max(input.indexOf(GREETING), 0);
    if (!isCommand(input)) return 1;
    sdp.command(input);
    return COMMAND_BYTES;
  }

  let pending = Buffer.alloc(0);
  uart.listen((data) => {
    pending = Buffer.concat([pending, data]);
    for (let used = consume(pending); used > 0; used = consume(pending)) pending = pending.subarray(used);
  });
}
