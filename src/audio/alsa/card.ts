/** Finds the card and its two devices, and says why when they are not there. */
import { poll } from '../../core/clock.js';
import { RunError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import type { AudioSpec } from '../spec.js';
import { parseDeviceList } from './aplay-output.js';
import { type Board, evidenceFrom, NoCapture, withEvidence } from './board.js';
import { type Card, DIRECTIONS, type Pcm, parseCards, parseDevices, parsePcms } from './procfs.js';

/** How long the card may take to appear. */
const CARD_WAIT_MS = 10_000;
const LOOK_EVERY_MS = 250;

/** Resolves with what modprobe said of the modules that did not load. A driver that is built in needs none. */
async function loadModules(board: Board, { modules }: AudioSpec): Promise<string[]> {
  if (modules.length === 0) return [];
  const results = await board.run(...modules.map(({ name, parameters }) => ['modprobe', name, ...parameters]));
  return results.flatMap(({ exitStatus, stderr }, index) =>
    exitStatus === 0
      ? []
      : evidenceFrom(stderr.trim() || `modprobe ${modules[index]?.name}: exit status ${exitStatus}`),
  );
}

function pickCard(cards: readonly Card[], wanted: string): Card | undefined {
  const sameText = (text: string): boolean => text.toLowerCase() === wanted.toLowerCase();
  const named = cards.filter(({ name, longName }) => sameText(name) || sameText(longName));
  const byId = cards.find(({ id }) => id === wanted) ?? cards.find(({ id }) => sameText(id));
  if (!byId && named.length > 1) {
    throw new RunError('audio-no-device', `the board has ${named.length} sound cards named "${wanted}"`, {
      hint: `Set audio.card to one of their ids: ${named.map(({ id }) => id).join(', ')}.`,
    });
  }
  return byId ?? named[0] ?? cards.find(({ index }) => `${index}` === wanted);
}

async function explainNoCard(board: Board, spec: AudioSpec, modprobeSaid: string[]): Promise<Error> {
  if (modprobeSaid.some((line) => /not found|not permitted|permission denied|module format/i.test(line))) {
    return new RunError('audio-setup', withEvidence('a module of audio.modules cannot be loaded', modprobeSaid), {
      hint: "Check the module's name, that the image has it for this kernel, and that the shell's user is root.",
    });
  }
  const [cards, deferred] = await board.run(
    ['cat', '/proc/asound/cards'],
    ['cat', '/sys/kernel/debug/devices_deferred'],
  );
  const others = parseCards(cards.stdout).map(({ id }) => id);
  const driverHint = "The codec or its driver did not probe. Check the codec's supplies, reset, clock and I2C lines.";
  return new NoCapture({
    code: 'no-card',
    message: `there is no sound card "${spec.card}" after ${CARD_WAIT_MS / 1000} s`,
    hint: others.length > 0 ? `${driverHint} Or is audio.card wrong? ${suggest(spec.card, others)}` : driverHint,
    evidence: [
      ...evidenceFrom(cards.stdout, cards.stderr, deferred.stdout),
      ...modprobeSaid,
      ...(await board.kernelLines()),
    ],
  });
}

async function checkDevices(board: Board, spec: AudioSpec, card: Card, pcms: readonly Pcm[]): Promise<void> {
  const [playback, capture] = await board.run(['aplay', '-l'], ['arecord', '-l']);
  for (const direction of DIRECTIONS) {
    const { device, subdevice = 0 } = spec[direction];
    const isOurs = (entry: { card: number; device: number }): boolean =>
      entry.card === card.index && entry.device === device;
    if (!pcms.some((pcm) => isOurs(pcm) && pcm.direction === direction)) {
      const [list] = await board.run(['cat', '/proc/asound/pcm']);
      const offered = parsePcms(list.stdout).filter((pcm) => pcm.card === card.index && pcm.direction === direction);
      const message = `card ${card.id} has no ${direction} device ${device}`;
      throw new RunError('audio-no-device', withEvidence(message, evidenceFrom(list.stdout)), {
        hint:
          offered.length > 0
            ? `Set audio.${direction}.device to ${offered.map((pcm) => `${pcm.device} (${pcm.name})`).join(' or ')}.`
            : `The card has no ${direction} at all. Check audio.card and the board's device tree.`,
      });
    }
    const count = parseDeviceList({ playback, capture }[direction].stdout).find(isOurs)?.subdevices ?? Infinity;
    if (subdevice >= count) {
      const message = `${direction} device ${device} of ${card.id} has no subdevice ${subdevice}`;
      throw new RunError('audio-no-device', message, {
        hint: `Set audio.${direction}.subdevice to a number below ${count}.`,
      });
    }
  }
}

/** Loads the modules, waits for the card, and checks that it has the recipe's devices. */
export async function findCard(board: Board, spec: AudioSpec): Promise<Card> {
  const modprobeSaid = await loadModules(board, spec);
  let card: Card | undefined;
  const waiting = { timeoutMs: CARD_WAIT_MS, intervalMs: LOOK_EVERY_MS, signal: board.signal };
  const pcms = await poll(board.clock, waiting, async () => {
    const [cards, devices] = await board.run(['cat', '/proc/asound/cards'], ['cat', '/proc/asound/devices']);
    card = pickCard(parseCards(cards.stdout), spec.card);
    const registered = parseDevices(devices.stdout).filter((pcm) => pcm.card === card?.index);
    return registered.length > 0 ? registered : undefined;
  });
  if (!card) throw await explainNoCard(board, spec, modprobeSaid);
  board.notes.push(...modprobeSaid.map((line) => `The card is there, although a module did not load: ${line}`));
  await checkDevices(board, spec, card, pcms ?? []);
  return card;
}
