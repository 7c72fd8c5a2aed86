/** The wire between a board's UART and whoever is at its console. */
import type { BoardConsole } from '../shell/console.js';

export class SerialLine implements BoardConsole {
  /** The program on the board that reads the UART now. */
  receiver: ((data: Uint8Array) => void) | undefined;
  private readonly listeners = new Set<(bytes: Uint8Array) => void>();

  async write(bytes: Uint8Array): Promise<void> {
    this.receiver?.(bytes);
  }

  onData(listener: (bytes: Uint8Array) => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** For the board: prints. */
  transmit(data: Uint8Array | string): void {
    for (const listener of this.listeners) listener(typeof data === 'string' ? Buffer.from(data, 'latin1') : data);
  }
}
