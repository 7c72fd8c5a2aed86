/** What a loader can do, in words. */
import type { LoaderAbilities } from '../../image/boot/abilities.js';

function answer(value: boolean | null): string {
  if (value === null) return 'unknown';
  return value ? 'yes' : 'no';
}

function fastbootText({ fastboot, startsFastboot }: LoaderAbilities): string {
  if (!fastboot || startsFastboot === null) return answer(fastboot);
  return startsFastboot ? 'yes, and it starts by itself' : 'yes, but it must be started on the console';
}

/** A label and a value for each ability. */
export function abilityRows(abilities: LoaderAbilities): [label: string, value: string][] {
  const { commands, checks, inflate, ums } = abilities;
  if (checks === null) return [['abilities', 'unknown: it is compressed or encrypted, or holds no U-Boot proper']];
  return [
    ['fastboot', fastbootText(abilities)],
    ['commands', commands === false ? 'no, so it cannot read back what it writes' : answer(commands)],
    ['checks', checks.join(', ') || 'none'],
    ['inflating', answer(inflate)],
    ['ums', answer(ums)],
  ];
}
