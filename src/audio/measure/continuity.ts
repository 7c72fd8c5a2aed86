/**
 * Follows a tone from block to block. Every block of a steady loop is alike, however noisy or distorted, so a gap or a
 * slip shows as one block that differs: in the peak of what the fit leaves, in level, or in phase.
 */
import { densestValue, equivalentAmplitude, maxBy, quantile, wrapAngle } from '../maths/numbers.js';
import { fitSines, residualOf, type Stretch } from '../maths/sine-fit.js';
import { STEADY_BLOCKS } from '../stimulus.js';
import type { Timebase } from './timebase.js';
import { type BlockLevel, levelWander, lowestGain, offsetWander, type Wander } from './wander.js';

/** A break in the signal. `size` and `limit` are shares of the tone's amplitude. */
interface Glitch {
  readonly frame: number;
  readonly size: number;
  readonly limit: number;
}

/** What following a tone found. */
export interface Continuity {
  /** The worst break, if there is one. */
  readonly glitch: Glitch | undefined;
  /** The best stretch for steady measurements, and the speed over exactly that stretch. */
  readonly steady: Stretch;
  readonly timebase: Timebase;
  /** Whether breaks left no stretch that is free of them and long enough to tell hum from the low pilot. */
  readonly spoilt: boolean;
  /** Absent where gaps or slips are what moves the level. */
  readonly level: Wander | undefined;
  readonly offset: Wander;
}

interface Block extends Stretch, BlockLevel {
  /** As of frame 0, so that it is the same in every block if the speed is right. */
  readonly phase: number;
  readonly residual: number;
  readonly click: number;
  readonly clickFrame: number;
}

/** Hum and a coupling capacitor's settling lie below this; the edges of a gap do not. */
const CLICK_CORNER_HZ = 300;
/** Gaussian noise peaks near 3.6 sigma in a block, so this is about ten sigma. */
const CLICK_OVER_USUAL = 3;
const LEAST_SLIP_FRAMES = 0.3;
const SLIP_OVER_USUAL = 10;
const LEAST_LEVEL_STEP = 0.05;
const LEAST_STEADY_BLOCKS = 4;
const DIP_SECONDS = 0.001;
/** A moving level turns a block's phase by a hundredth of this at most. Lost frames turn it by more. */
const SLIPPED_RADIANS = 0.2;

function measureBlock(signal: Float64Array, stretch: Stretch, timebase: Timebase, omegas: readonly number[]): Block {
  const fit = fitSines(signal, stretch, omegas);
  const residual = residualOf(signal, stretch, fit);
  const values = signal.subarray(stretch.from, stretch.to);
  const follow = 1 - Math.exp(-timebase.omegaOfHz(CLICK_CORNER_HZ));
  let slow = residual[0] ?? 0;
  let click = 0;
  let clickAt = 0;
  for (let frame = 0; frame < residual.length; frame++) {
    const fast = (residual[frame] ?? 0) - slow;
    slow += follow * fast;
    if (Math.abs(fast) > click) {
      click = Math.abs(fast);
      clickAt = frame;
    }
  }
  const { omega = 0, amplitude = 0, phase = 0 } = fit.sines[0] ?? {};
  return {
    ...stretch,
    amplitude,
    dc: fit.dc,
    dip: amplitude * lowestGain(values, residual, fit.dc, timebase.frames(DIP_SECONDS)),
    phase: phase - omega * fit.centre,
    residual: equivalentAmplitude(residual),
    click,
    clickFrame: stretch.from + clickAt,
  };
}

/** Blocks overlap a little where that is needed to cover the whole span. */
function measureBlocks(signal: Float64Array, span: Stretch, timebase: Timebase, tones: readonly number[]): Block[] {
  const length = Math.min(timebase.block, span.to - span.from);
  const count = Math.ceil((span.to - span.from) / length);
  const hop = (span.to - span.from - length) / Math.max(1, count - 1);
  const omegas = timebase.omegas(tones);
  return Array.from({ length: count }, (_, index) => {
    const from = span.from + Math.round(index * hop);
    return measureBlock(signal, { from, to: from + length }, timebase, omegas);
  });
}

/** From each block to the next, the phase gained and the frames that it took. */
function phaseSteps(blocks: readonly Block[]): { radians: number; frames: number }[] {
  return blocks.slice(1).map((block, index) => {
    const last = blocks[index] ?? block;
    return { radians: wrapAngle(block.phase - last.phase), frames: Math.max(1, block.from - last.from) };
  });
}

const usualDrift = (blocks: readonly Block[]): number =>
  densestValue(phaseSteps(blocks).map(({ radians, frames }) => radians / frames));

/** The speed of `tone` over a span, unmoved by slips. */
export function refineSpeed(signal: Float64Array, span: Stretch, timebase: Timebase, tone: number): Timebase {
  return timebase.corrected(timebase.omega(tone), usualDrift(measureBlocks(signal, span, timebase, [tone])));
}

/** For each block, the break in it or at its start. */
function findGlitches(blocks: readonly Block[], omega: number, leastClick: number): (Glitch | undefined)[] {
  const usual = (pick: (block: Block) => number, share: number): number => quantile(blocks.map(pick), share);
  const amplitude = usual((block) => block.amplitude, 0.75);
  const drift = usualDrift(blocks);
  const slips = phaseSteps(blocks).map(({ radians, frames }) => Math.abs(radians - drift * frames));
  const fitError = usual((block) => block.residual / Math.sqrt(block.to - block.from), 0.25) / amplitude;
  const clickLimit = Math.max(leastClick, (CLICK_OVER_USUAL * usual((block) => block.click, 0.25)) / amplitude);
  const stepLimit = Math.max(leastClick, SLIP_OVER_USUAL * Math.max(fitError, quantile(slips, 0.4)));
  return blocks.map((block, index) => {
    const signs: Glitch[] = [
      { frame: block.clickFrame, size: block.click / amplitude, limit: clickLimit },
      { frame: block.from, size: slips[index - 1] ?? 0, limit: Math.max(stepLimit, LEAST_SLIP_FRAMES * omega) },
      { frame: block.from, size: Math.abs(block.amplitude / amplitude - 1), limit: stepLimit + LEAST_LEVEL_STEP },
    ];
    return signs.find(({ size, limit }) => !(size <= limit));
  });
}

function longestCleanRun(blocks: readonly Block[], glitches: readonly (Glitch | undefined)[]): Block[] {
  const runs: Block[][] = [[]];
  blocks.forEach((block, index) => {
    if (glitches[index]) runs.push([]);
    else runs.at(-1)?.push(block);
  });
  return maxBy(runs, (run) => run.length) ?? [];
}

/** Follows the first of `tones` over `span`. A click under `leastClick` times its amplitude is never a break. */
export function followTone(
  signal: Float64Array,
  span: Stretch,
  timebase: Timebase,
  tones: readonly number[],
  leastClick: number,
): Continuity {
  const omega = timebase.omega(tones[0] ?? 0);
  const blocks = measureBlocks(signal, span, timebase, tones);
  const glitches = findGlitches(blocks, omega, leastClick);
  const found = glitches.filter((glitch) => glitch !== undefined);
  const clean = longestCleanRun(blocks, glitches);
  const run = clean.length > 0 ? clean : blocks;
  const first = Math.max(0, Math.floor((run.length - STEADY_BLOCKS - 1) / 2));
  const chosen = run.slice(first, first + STEADY_BLOCKS + 1);
  const steps = phaseSteps(chosen);
  const total = (key: 'radians' | 'frames'): number => steps.reduce((sum, step) => sum + step[key], 0);
  const slipped = phaseSteps(blocks).some(({ radians }) => Math.abs(radians) > SLIPPED_RADIANS);
  return {
    glitch: maxBy(found, ({ size, limit }) => size / limit),
    steady: { from: chosen[0]?.from ?? span.from, to: chosen.at(-1)?.to ?? span.to },
    timebase: timebase.corrected(omega, total('radians') / Math.max(1, total('frames'))),
    spoilt: found.length > 0 && clean.length < LEAST_STEADY_BLOCKS,
    level: slipped ? undefined : levelWander(blocks),
    offset: offsetWander(blocks),
  };
}
