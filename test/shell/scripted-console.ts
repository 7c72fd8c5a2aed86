// A console whose board is a function, on a clock that costs no time.
import { VirtualClock } from '../../src/emulator/index.js';

/** `answer(line)` is called for each line that is typed, and returns what the board prints. */
export function scriptedConsole(answer = () => '') {
  const clock = new VirtualClock();
  const listeners = new Set();
  const lines = [];
  let line = '';
  const print = (text, afterMs = 1) => {
    clock.after(afterMs, () => {
      for (const listener of listeners) listener(Buffer.from(text.replaceAll('\n', '\r\n'), 'latin1'));
    });
  };
  const console = {
    async write(bytes) {
      for (const key of Buffer.from(bytes).toString()) {
        if (key === '\r' || key === '\n') {
          lines.push(line);
          print(answer(line) ?? '');
        }
        line = '\r\n\x15\x03'.includes(key) ? '' : line + key;
      }
    },
    onData(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  };
  return { clock, console, print, lines };
}
