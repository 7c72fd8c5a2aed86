/** A board's serial console, as bytes. A real port and the emulated board both provide it. */
import { printable } from '../core/printable.js';

/** Both directions of a console. Bytes that arrive while nobody listens are not kept. */
export interface BoardConsole {
  /** Types `bytes`. Rejects with `shell-lost` once the port is gone. */
  write(bytes: Uint8Array): Promise<void>;
  /** Calls `listener` with whatever the board prints from now on. Returns a function that stops that. */
  onData(listener: (bytes: Uint8Array) => void): () => void;
}

/** A line that never ends, such as a row of dots, is passed on in parts of this length. */
const MAX_LINE_CHARACTERS = 1000;

/** Calls `listener` with each line that the board prints, without the password of `spec`. Returns a function that stops that. */
export function watchLines(
  console: Pick<BoardConsole, 'onData'>,
  spec: { readonly kind: string; readonly password?: string | undefined } | undefined,
  listener: (line: string) => void,
): () => void {
  const password = spec?.password;
  const decoder = new TextDecoder();
  let unfinished = '';
  const masked = (text: string): string => (password ? text.replaceAll(password, '***') : text);
  const pass = (line: string): void => {
    if (line.trim() !== '') listener(printable(line.replaceAll('\r', '')));
  };
  const stop = console.onData((bytes) => {
    const lines = masked(unfinished + decoder.decode(bytes, { stream: true })).split('\n');
    unfinished = lines.pop() ?? '';
    lines.forEach(pass);
    // The end stays behind, since it may be the start of the password.
    while (unfinished.length > MAX_LINE_CHARACTERS + (password?.length ?? 0)) {
      pass(unfinished.slice(0, MAX_LINE_CHARACTERS));
      unfinished = unfinished.slice(MAX_LINE_CHARACTERS);
    }
  });
  return () => {
    stop();
    pass(unfinished);
  };
}
