/** Gets a reply's bytes out of what a console made of them. */
import { md5 } from './agent-script.js';
import { KERNEL_MESSAGE, kernelMessages } from './console-text.js';

/** Each place tried for a kernel message costs a checksum of the block. Random bytes hold a line end once in 64 KiB. */
const MAX_PLACES_TRIED = 64;

/** One block of a request's output. */
export interface ReplyBlock {
  /** The exit status of the request's code. */
  readonly status: number;
  /** The size of the whole output, after packing. */
  readonly totalBytes: number;
  readonly packed: boolean;
  readonly bytes: Buffer;
}

/** `content` is what the board sent; `noise` is what the kernel printed in the middle of it. */
interface Reading {
  readonly content: string;
  readonly noise: string;
}

/** The ways in which `received` may have come from `length` bytes, likeliest first. */
function* readings(received: string, length: number): Generator<Reading> {
  yield { content: received.slice(0, length), noise: received.slice(length) };
  const stamped = kernelMessages(received);
  const unstamped = received.replace(KERNEL_MESSAGE, '');
  yield { content: unstamped.slice(0, length), noise: stamped };
  // A terminal that could not be made raw puts a carriage return before every line feed.
  yield { content: unstamped.replaceAll('\r\n', '\n').slice(0, length), noise: stamped };
  yield { content: received.replaceAll('\r\n', '\n').slice(0, length), noise: '' };
  // A message without a time stamp has no recognisable start, but its end and its length are known.
  const surplus = received.length - length;
  let end = 0;
  for (let tried = 0; surplus > 0 && tried < MAX_PLACES_TRIED; tried++) {
    const lineEndAt = received.indexOf('\r\n', Math.max(end, surplus - 2));
    if (lineEndAt < 0) return;
    end = lineEndAt + 2;
    yield {
      content: received.slice(0, end - surplus) + received.slice(end),
      noise: received.slice(end - surplus, end),
    };
  }
}

/**
 * Reads reply `number` from `text`, which ends where the reply's closing mark began. There is a block only if its
 * checksum is right. `noise` is the console's other output.
 */
export function readReply(text: string, id: string, number: number): { block?: ReplyBlock; noise: string } {
  const header = new RegExp(`<${id} ${number} (\\d{1,9}) ([0-9a-f]{32})>`).exec(text);
  if (header) {
    for (const { content, noise } of readings(text.slice(header.index + header[0].length), Number(header[1]))) {
      const bytes = Buffer.from(content, 'latin1');
      const summary = /^(\d+) (\d+) ([01])\n/.exec(content);
      if (!summary || md5(bytes) !== header[2]) continue;
      const [line, status, total, packed] = summary;
      return {
        block: {
          status: Number(status),
          totalBytes: Number(total),
          packed: packed === '1',
          bytes: bytes.subarray(line.length),
        },
        noise: text.slice(0, header.index) + noise,
      };
    }
  }
  return { noise: kernelMessages(text) };
}
