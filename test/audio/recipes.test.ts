import path from 'node:path';
import { expect, it } from 'vitest';
import { runAudioTest } from '../../src/audio/alsa/run.js';
import { emulatedCard } from '../../src/cli/emulated-card.js';
import { startLinux } from '../../src/emulator/linux/index.js';
import { VirtualClock } from '../../src/emulator/virtual-clock.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { flashline, ROOT } from '../support/cli.js';
import { named } from './loops.js';

it.each(['colibri-imx7', 'sgtl5000', 'tlv320aic3x', 'es7210-es8156'])(
  'the %s recipe passes on the emulated card',
  async (name) => {
    const { audio } = await loadRecipe(path.join(ROOT, 'images', name, 'audio.yaml'));
    const clock = new VirtualClock();
    const { result } = await runAudioTest(audio, startLinux({ clock, card: emulatedCard(audio) }), { clock });
    expect(result).toMatchObject({ verdict: 'pass', channels: { length: audio.loopback.length } });
  },
);

it('"audio test" exits 1 on a dead input, and names it', async () => {
  const recipe = path.join(ROOT, 'images/sgtl5000/audio.yaml');
  const run = await flashline(['audio', 'test', recipe, '--emulate', '--fault', 'silent:channel=2', '--json']);
  expect([run.exitCode, named(JSON.parse(run.stdout))]).toEqual([1, ['silent:2']]);
});
