// With its clock and its randomness injected, a run can be repeated to the byte.
import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { seededRandom } from '../support/dice.js';
import { workbench } from '../support/workbench.js';
import { productPlan } from './product.js';

/** A hash of all that one run sends to the board's bulk endpoints. */
async function sentBy(plan, random) {
  const { bus, flash } = workbench();
  const sent = createHash('sha256');
  const open = bus.open.bind(bus);
  bus.open = async (...args) => {
    const connection = await open(...args);
    const transferOut = connection.transferOut.bind(connection);
    connection.transferOut = (endpoint, data, limits) => {
      sent.update(data);
      return transferOut(endpoint, data, limits);
    };
    return connection;
  };
  expect(await flash(plan, { random })).toMatchObject({ verdict: 'pass', verified: true });
  return sent.digest('hex');
}

it('sends the same bytes for one seed, and others for another seed or none', async () => {
  const plan = await productPlan();
  const first = await sentBy(plan, seededRandom(1));
  expect(await sentBy(plan, seededRandom(1))).toBe(first);
  expect(await sentBy(plan, seededRandom(2))).not.toBe(first);
  expect(await sentBy(plan)).not.toBe(await sentBy(plan));
});
