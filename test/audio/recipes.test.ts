import path from 'node:path';
import { expect, it } from 'vitest';
import { runAudioTest } from '../../src/audio/alsa/run.js';
import { startLinux } from '../../src/emulator/linux/index.js';
import { VirtualClock } from '../../src/emulator/virtual-clock.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { flashline, ROOT } from '../support/cli.js';
import { CARDS } from './cards.js';
import { named } from './loops.js';

const audioOf = async (name) => (await loadRecipe(path.join(ROOT, 'images', name, 'audio.yaml'))).audio;

async function runOn(card, audio) {
  const clock = new VirtualClock();
  return (await runAudioTest(audio, startLinux({ clock, card }), { clock })).result;
}

it.each(Object.keys(CARDS))("the %s recipe passes on a card with its driver's controls", async (name) => {
  const audio = await audioOf(name);
  const result = await runOn(CARDS[name], audio);
  expect(result).toMatchObject({ verdict: 'pass', channels: { length: audio.loopback.length } });
});

it('would notice a recipe that leaves out a control, or misspells it', async () => {
  const audio = await audioOf('sgtl5000');
  const [first, ...others] = audio.mixer;
  expect((await runOn(CARDS.sgtl5000, { ...audio, mixer: others })).verdict).toBe('fail');
  const misspelt = { ...audio, mixer: [{ ...first, control: 'DAC Playback Volume' }, ...others] };
  await expect(runOn(CARDS.sgtl5000, misspelt)).rejects.toMatchObject({ code: 'audio-mixer' });
});

it('"audio test" exits 1 on a dead input, and names it', async () => {
  const recipe = path.join(ROOT, 'images/sgtl5000/audio.yaml');
  const run = await flashline(['audio', 'test', recipe, '--emulate', '--fault', 'silent:channel=2', '--json']);
  expect([run.exitCode, named(JSON.parse(run.stdout))]).toEqual([1, ['silent:2']]);
});
