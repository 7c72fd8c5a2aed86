/** A station in the terminal: a line for each thing that happens, so that it reads the same in a log. */
import { systemClock } from '../../core/clock.js';
import { WAITS } from '../../station/advice.js';
import type { Counters, SlotSnapshot, StationView, UnitSummary } from '../../station/snapshot.js';
import type { CliContext } from '../context.js';
import { localTime, percent } from './records.js';
import { seconds } from './unit-text.js';

const REFRESH_MS = 200;

function describeUnit(unit: UnitSummary): string {
  const { verdict, serial, mac, chipId, durationMs, error } = unit;
  const parts = [
    verdict.toUpperCase().padEnd(5),
    serial ?? (mac ? undefined : chipId),
    mac,
    durationMs === undefined ? undefined : seconds(durationMs),
    unit.partial && 'partial',
    unit.writtenUnverified && 'written, not verified',
    error && `${error.message} [${error.code}]`,
  ];
  return parts.filter(Boolean).join('  ');
}

/** What is worth a line when it changes. */
function news({ name, state, actions, next, seenBefore, unit }: SlotSnapshot): string | undefined {
  if (next === WAITS.running) return 'running';
  if (actions.includes('yes')) return `${next} Type "${name} yes" or "${name} no".`;
  if (state === 'waiting' || actions.includes('confirm')) return next;
  if (state === 'finished' && seenBefore)
    return `not flashed again: ${unit?.serial ?? 'this board'} ended as ${unit?.verdict} before`;
  return undefined;
}

export function describeCounters(counters: Counters): string {
  const counts = (['pass', 'fail', 'error', 'aborted', 'partial'] as const).filter((verdict) => counters[verdict] > 0);
  if (counts.length === 0) return 'No units.';
  const rates =
    counters.yield === null ? '' : `; ${percent(counters.yield)} of them passed, ${counters.unitsPerHour ?? 0} units/h`;
  const noun = counters.units === 1 ? 'unit' : 'units';
  return `${counters.units} ${noun}: ${counts.map((verdict) => `${counters[verdict]} ${verdict}`).join(', ')}${rates}`;
}

/** Prints what happens until the returned function is called. */
export function followStation(station: StationView, context: CliContext): () => void {
  const said = new Map<string, string | undefined>();
  let cancelRefresh: (() => void) | undefined;
  const say = (slot: string, text: string): void => {
    context.print(`${localTime(new Date().toISOString()).slice(11)}  ${slot.padEnd(6)}  ${text}`);
  };
  const refresh = (): void => {
    cancelRefresh = undefined;
    for (const slot of station.snapshot().slots) {
      const text = news(slot);
      if (text !== undefined && text !== said.get(slot.name)) say(slot.name, text);
      said.set(slot.name, text);
    }
  };
  const unsubscribe = station.subscribe((event) => {
    if (event.kind === 'change') cancelRefresh ??= systemClock.after(REFRESH_MS, refresh);
    else if (event.kind === 'warning') context.warn(event.warning.message);
    else {
      const { slot, verdict, error } = event.unit;
      say(slot, describeUnit(event.unit));
      if (verdict === 'error' && error) say(slot, `       ${error.hint}`);
      said.delete(slot);
    }
  });
  return () => {
    unsubscribe();
    cancelRefresh?.();
  };
}
