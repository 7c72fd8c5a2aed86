// A station passes one signal to every unit, for weeks.
import { getEventListeners } from 'node:events';
import { expect, it, onTestFinished, vi } from 'vitest';
import { childController } from '../../src/core/abort.js';
import { emulatedCard } from '../../src/emulation/card.js';
import { workbench } from '../support/workbench.js';
import { productPlan } from './product.js';

it('leaves nothing on the signal after a unit', async () => {
  const any = vi.spyOn(AbortSignal, 'any');
  onTestFinished(() => any.mockRestore());
  const audio = { card: 'loop', rate: 8000, format: 'S16_LE', playback: { channels: 2 }, capture: { channels: 2 } };
  const plan = await productPlan({ shell: { serial: '/dev/ttyUSB0' }, audio });
  const { board, flash } = workbench({ sound: emulatedCard(plan.recipe.audio) });
  const { signal } = new AbortController();

  expect((await flash(plan, { link: board.link(), signal })).verdict).toBe('pass');
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  expect(any).not.toHaveBeenCalled();
});

it("aborts children with the parent's reason, however late they are made", () => {
  const parent = new AbortController();
  const early = childController(parent.signal);
  expect(early.signal.aborted).toBe(false);
  parent.abort('why');
  expect([early, childController(parent.signal)].map(({ signal }) => signal.reason)).toEqual(['why', 'why']);
});

it('aborts a child without its parent', () => {
  const { signal } = new AbortController();
  childController(signal).abort();
  expect(signal.aborted).toBe(false);
});
