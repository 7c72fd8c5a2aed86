// Times the 4-channel audio test on Debian's kernel in QEMU, over SSH and over a console paced at 115200 baud.
// Usage: npx tsx bench/audio-link.ts
import { runAudioTest } from '../src/audio/alsa/run.js';
import { systemClock } from '../src/core/clock.js';
import { audioSection } from '../src/recipe/audio-section.js';
import { openLink } from '../src/shell/link.js';
import { noise, removeScratch, scratch } from '../test/support/scratch.js';
import { bootGuest, LOOPBACK } from '../test/system/support/alsa-guest.js';

const spec = audioSection.parse(LOOPBACK);
const NOISE = '/tmp/noise';

/**
 * snd-aloop's capture is exactly periodic, so gzip shrinks it as it never would a codec's. This shell fetches as many
 * random bytes as each download has, and that time is counted in place of the real download's.
 */
function withNoisyCapture(shell, guest, tally) {
  return new Proxy(shell, {
    get(_, name) {
      if (name !== 'download') return typeof shell[name] === 'function' ? shell[name].bind(shell) : shell[name];
      return async (path, range) => {
        await shell.download(NOISE, { offset: 0, length: range.length });
        const [startMs, startBytes] = [performance.now(), guest.consoleBytes()];
        const bytes = await shell.download(path, range);
        tally.ms -= performance.now() - startMs;
        tally.bytes -= guest.consoleBytes() - startBytes;
        return bytes;
      };
    },
  });
}

const guest = await bootGuest(scratch());
try {
  console.log('link    starts  capture  verdict  seconds  console bytes');
  for (const kind of ['ssh', 'serial']) {
    const link = await openLink(guest[kind], { clock: systemClock });
    const shell = await link.connect();
    if (kind === 'ssh') await shell.upload(NOISE, noise(4 * 1024 * 1024));
    for (const starts of [1, 3]) {
      const tally = { ms: -performance.now(), bytes: -guest.consoleBytes() };
      const measured = withNoisyCapture(shell, guest, tally);
      const { result, capture } = await runAudioTest({ ...spec, starts }, measured, { clock: systemClock });
      const seconds = ((tally.ms + performance.now()) / 1000).toFixed(1);
      const row = [kind, starts, capture?.kind, result.verdict, seconds, tally.bytes + guest.consoleBytes()];
      console.log(row.map((cell, column) => String(cell).padEnd([8, 8, 9, 9, 9, 0][column])).join(''));
    }
    await link.close();
  }
} finally {
  await guest.stop();
  removeScratch();
}
