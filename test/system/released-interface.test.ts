// Runs every command, and finds each flag, export, route and JSON field of each pinned release still there.
import { describe, expect, it } from 'vitest';
import { pinnedJson, RELEASES } from '../released/records.js';
import { SURVEYS } from '../released/survey.js';
import { ROOT } from '../support/cli.js';

describe.each(RELEASES)('release %s', (release) => {
  it.each(Object.keys(SURVEYS))('has lost none of its %s', async (part) => {
    const now = new Set(await SURVEYS[part](ROOT));
    expect(pinnedJson(release, 'interface.json')[part].filter((fact) => !now.has(fact))).toEqual([]);
  });
});
