import { expect, it } from 'vitest';
import { PROFILES } from '../../src/emulator/profiles.js';
import { parseRate } from '../../src/emulator/timing.js';
import { probed } from '../storage/probed.js';

async function stopwatch(profile) {
  const { medium } = await probed(PROFILES[profile]);
  const { client, shell } = medium.uboot;
  async function msOf(work) {
    const startMs = client.clock.nowMs();
    await work();
    return client.clock.nowMs() - startMs;
  }
  return { client, shell, msOf };
}

it('waits for the console until it is silenced', async () => {
  const { shell, msOf } = await stopwatch('stock-imx8mp');
  const echo = () => shell.run(`echo ${'x'.repeat(98)}`);
  expect(await msOf(echo)).toBeCloseTo(0.3 + (100 + 44 + 93) / 11.52, 1);
  await shell.run('setenv stdout nulldev');
  expect(await msOf(echo)).toBeCloseTo(0.3, 1);
});

it("charges a card's restart, and a link that is slower than the bus", async () => {
  const { client, shell, msOf } = await stopwatch('stock-imx6ull');
  await shell.run('setenv stdout nulldev');
  expect(await msOf(() => shell.run('mmc dev 0'))).toBeCloseTo(100.3, 1);
  expect(await msOf(() => client.download(Buffer.alloc(1_870_000)))).toBeCloseTo(100.3, 1);
});

it('reads a rate, and refuses what is none', () => {
  expect(parseRate('erase=40')).toEqual({ erase: 40 });
  for (const text of ['erase', 'erase=0', 'erase=fast', 'rase=40']) expect(() => parseRate(text)).toThrow(/rate/);
});
