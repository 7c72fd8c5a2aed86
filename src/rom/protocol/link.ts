/** What carries the serial download protocol: HID reports, bulk endpoints or a UART. */
import { childController } from '../../core/abort.js';
import { hasCode, RunError } from '../../core/errors.js';
import type { OnSent } from '../load-progress.js';

/** How long one transfer may take. uuu waits as long, and a stream pauses while an SPL trains the DRAM. */
export const TRANSFER_TIMEOUT_MS = 10_000;

const QUIET_MS = 20;
const MAX_STALE_REPLIES = 16;

export interface SdpLink {
  /** For messages: `port 1-2`, `/dev/ttyUSB0`. */
  readonly place: string;
  sendCommand(command: Uint8Array, timeoutMs?: number): Promise<void>;
  sendData(data: Uint8Array, onSent?: OnSent): Promise<void>;
  /** The four bytes that tell whether the part is closed. */
  readSecurity(timeoutMs: number): Promise<Uint8Array>;
  /** A status word, or memory. */
  readReply(bytes: number, timeoutMs: number): Promise<Uint8Array>;
}

/** The error for an answer that the protocol does not allow. */
export function unexpectedReply(place: string, expected: string, reply: Uint8Array): RunError {
  const shown = Buffer.from(reply.subarray(0, 8)).toString('hex') || 'nothing';
  return new RunError('rom-protocol', `the board on ${place} answered ${shown} in place of ${expected}`, {
    hint: 'Power-cycle the board, and check that no other program is talking to it.',
  });
}

/** Calls `read` until the device has nothing more to say. Resolves with whether it had anything. */
export async function discardReplies(read: (timeoutMs: number) => Promise<unknown>): Promise<boolean> {
  for (let count = 0; count < MAX_STALE_REPLIES; count++) {
    try {
      await read(QUIET_MS);
    } catch (error) {
      if (hasCode(error, 'usb-timeout')) return count > 0;
      throw error;
    }
  }
  return true;
}

/**
 * Hands `data` to `send` in pieces, with up to `depth` of them in flight. After a failure the rest are cancelled
 * through the signal, and have settled by the time that this rejects.
 */
export async function sendInPieces(
  data: Uint8Array,
  options: { readonly pieceBytes: number; readonly depth: number; readonly signal: AbortSignal | undefined },
  send: (piece: Uint8Array, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const stop = childController(options.signal);
  const { signal } = stop;
  let offset = 0;
  const sendRemaining = async (): Promise<void> => {
    while (offset < data.length && !signal.aborted) {
      const piece = data.subarray(offset, offset + options.pieceBytes);
      offset += piece.length;
      await send(piece, signal).catch((error: unknown) => stop.abort(error));
    }
  };
  try {
    await Promise.all(Array.from({ length: options.depth }, sendRemaining));
    signal.throwIfAborted();
  } finally {
    stop.abort();
  }
}
