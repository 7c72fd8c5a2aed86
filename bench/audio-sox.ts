// Runs the whole audio test on seeded codecs, rooms and faults that sox makes. It exits 1 on any miss.
//   npx tsx bench/audio-sox.ts [--codecs 1000] [--rooms 200] [--each 20] [--seed 0]
import { parseArgs } from 'node:util';
import { SOX_FAULTS, soxCodec, soxRoom, testThroughSox } from '../test/audio/sox-loops.js';
import { removeScratch } from '../test/support/scratch.js';

const { values } = parseArgs({
  options: Object.fromEntries(
    Object.entries({ codecs: '1000', rooms: '200', each: '20', seed: '0' }).map(([name, text]) => [
      name,
      { type: 'string', default: text },
    ]),
  ),
});

/** `code` is the one fault that each unit must show. A good unit has none. */
async function score(name, count, unitOf, code = '') {
  const tally = { failed: 0, right: 0, again: 0 };
  for (let seed = Number(values.seed); seed < Number(values.seed) + Number(count); seed++) {
    const { faults, notes } = await testThroughSox(unitOf(seed));
    const isRight = [...new Set(faults.map((fault) => fault.code))].join() === code;
    tally.failed += Number(faults.length > 0);
    tally.right += Number(isRight);
    tally.again += Number(notes.some((note) => note.startsWith('This is a second try')));
    if (isRight) continue;
    console.log(`${name}, seed ${seed}:`, faults.map(({ message }) => message).join('; ') || 'passed');
    process.exitCode = 1;
  }
  const { failed, right, again } = tally;
  if (count > 0)
    console.log(`${name.padEnd(38)}${count} units, ${failed} failed, ${right} right, ${again} tried twice`);
}

try {
  await score('good codecs', values.codecs, soxCodec);
  await score('good speakers', values.rooms, soxRoom);
  for (const [name, [code, unitOf]] of Object.entries(SOX_FAULTS)) await score(name, values.each, unitOf, code);
} finally {
  removeScratch();
}
