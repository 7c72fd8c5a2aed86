/** Times and figures, as the page spells them. */
import type { Figures } from '../../snapshot.js';

/** `42 s`, `3 min 05 s`. */
export function duration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (seconds < 60) return `${seconds} s`;
  return `${Math.floor(seconds / 60)} min ${String(seconds % 60).padStart(2, '0')} s`;
}

/** With tenths, while they matter. */
export function timeTaken(ms: number | undefined): string {
  if (ms === undefined) return '';
  return ms < 60_000 ? `${(ms / 1000).toFixed(1)} s` : duration(ms);
}

export function dateAndTime(iso: string): string {
  return new Date(iso).toLocaleString(undefined, { dateStyle: 'short', timeStyle: 'medium' });
}

/** Never rounded up to 100%. */
export function yieldText(share: number | null): string {
  if (share === null) return '–';
  return share === 1 ? '100%' : `${Math.min(share * 100, 99.9).toFixed(1)}%`;
}

/** With tenths, while they matter. */
export function rateText(perHour: number | null): string {
  return perHour === null ? '–' : perHour.toFixed(perHour < 10 ? 1 : 0);
}

export function figureText(value: number, digits = 4): string {
  return String(Number(value.toPrecision(digits)));
}

export function periodText({ period, since }: Figures): string {
  return period === 'day' ? 'Today' : `Since ${new Date(since).toLocaleTimeString(undefined, { timeStyle: 'short' })}`;
}

/** What a unit is known by. */
export function unitName(unit: Partial<Record<'serial' | 'mac' | 'chipId', string | undefined>>): string | undefined {
  return unit.serial ?? unit.mac ?? unit.chipId;
}
