// Damages flashed boards, and follows what diagnose advises: npm run build && npx tsx bench/bricks.ts [COUNT [FIRST_SEED]]
// Then diagnoses a sound board at the stock profiles' modelled rates.
import { PROFILES } from '../src/emulator/profiles.js';
import { runBrick, soundBoard } from '../test/support/bricks.js';
import { diagnosed, loaderOnly } from '../test/support/diagnosis.js';
import { removeScratch } from '../test/support/scratch.js';

const count = Number(process.argv[2] ?? 230);
const first = Number(process.argv[3] ?? 0);
const kinds = {};
let failed = 0;

for (let seed = first; seed < first + count; seed++) {
  const outcome = await runBrick(seed);
  kinds[outcome.kind] ??= { 'with a recipe': 0, without: 0, failed: 0 };
  kinds[outcome.kind][outcome.hasRecipe ? 'with a recipe' : 'without']++;
  if (outcome.breaches.length === 0) continue;
  console.log(`seed ${seed}:`, JSON.stringify(outcome));
  kinds[outcome.kind].failed++;
  failed++;
}
console.table(kinds);
console.log(`${count - failed} of ${count} bricks were named and mended`);

for (const [profile, name] of [
  ['stock-imx6ull', 'i.MX6ULL, SPL and GPT'],
  ['stock-imx8mp', 'i.MX8MP, boot0 and sgdisk'],
]) {
  for (const hasRecipe of [false, true]) {
    const bench = await soundBoard(name, true, PROFILES[profile]);
    await diagnosed(bench, hasRecipe ? bench.product.recipe : loaderOnly(bench.product.recipe));
    console.log(
      `${profile}, ${hasRecipe ? 'with' : 'without'} a recipe: ${(bench.bus.clock.nowMs() / 1000).toFixed(1)} s (modelled)`,
    );
    bench.board.close();
  }
}
await removeScratch();
process.exitCode = failed > 0 ? 1 : 0;
