/** A board's serial console, as bytes. A real port and the emulated board both provide it. */

/** Both directions of a console. Bytes that arrive while nobody listens are not kept. */
export interface BoardConsole {
  /** Types `bytes`. Rejects with `shell-lost` once the port is gone. */
  write(bytes: Uint8Array): Promise<void>;
  /** Calls `listener` with whatever the board prints from now on. Returns a function that stops that. */
  onData(listener: (bytes: Uint8Array) => void): () => void;
}
