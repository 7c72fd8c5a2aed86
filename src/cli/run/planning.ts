/** Plans a recipe for a command, showing the reading of images that takes a while. */
import { formatBytes } from '../../core/bytes.js';
import type { Plan, PlanOptions } from '../../job/plan.js';
import { planRecipe } from '../../job/planner.js';
import type { Recipe } from '../../recipe/load.js';
import type { CliContext } from '../context.js';

const QUIET_MS = 500;
const CLEAR_LINE = '\r\x1b[K';

/** For a plan that is only checked. It burns nothing, and a station may give each slot its shell. */
export const WITHOUT_A_BOARD: Partial<PlanOptions> = { allowFuses: true, hasLink: true };

/** The plan stays open until the command ends. */
export async function planWithProgress(
  recipe: Recipe,
  options: Partial<PlanOptions>,
  context: CliContext,
  planner: typeof planRecipe = planRecipe,
): Promise<Plan> {
  const startMs = performance.now();
  const announced = new Set<string>();
  const progressOf: PlanOptions['progressOf'] = (write) => (readBytes, totalBytes) => {
    if (performance.now() - startMs < QUIET_MS) return;
    const text = `Reading "${write}" (${formatBytes(totalBytes)}), once for all boards`;
    if (process.stderr.isTTY)
      process.stderr.write(`${CLEAR_LINE}${text}: ${Math.floor((100 * readBytes) / totalBytes)}%`);
    else if (!announced.has(write)) process.stderr.write(`${text}\n`);
    announced.add(write);
  };
  const { cacheDir, signal, env } = context;
  const plan = await planner(recipe, { cacheDir, signal, searchPath: env.PATH, progressOf, ...options }).finally(() => {
    if (process.stderr.isTTY && announced.size > 0) process.stderr.write(CLEAR_LINE);
  });
  context.defer(plan.close);
  for (const warning of plan.warnings) context.warn(warning);
  return plan;
}
