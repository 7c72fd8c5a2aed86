/** Finds each direction's card and device, and says why when they are not there. */
import { poll } from '../../core/clock.js';
import { RunError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import type { AudioSpec, Direction } from '../spec.js';
import { cardOf } from '../streams.js';
import { parseDeviceList } from './aplay-output.js';
import { type Board, type End, type Ends, evidenceFrom, NoCapture, withEvidence } from './board.js';
import { type Card, type Pcm, parseCards, parseDevices, parsePcms } from './procfs.js';

/** How long the card may take to appear. */
const CARD_WAIT_MS = 10_000;
const LOOK_EVERY_MS = 250;

/** A card, the devices that the kernel has registered for it, and what `aplay -l` and `arecord -l` print. */
interface Found {
  readonly card: Card;
  readonly pcms: readonly Pcm[];
  readonly listed: Readonly<Record<Direction, string>>;
}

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

function pickCard(board: Board, cards: readonly Card[], wanted: string): Card | undefined {
  const sameText = (text: string): boolean => text.toLowerCase() === wanted.toLowerCase();
  const named = cards.filter(({ name, longName }) => sameText(name) || sameText(longName));
  const byId = cards.find(({ id }) => id === wanted) ?? cards.find(({ id }) => sameText(id));
  if (!byId && named.length > 1) {
    throw new RunError('audio-no-device', `the ${board.role} has ${named.length} sound cards named "${wanted}"`, {
      hint: `Set ${board.role === 'board' ? 'audio.card' : "the slot's soundCard"} to one of their ids: ${named.map(({ id }) => id).join(', ')}.`,
    });
  }
  return byId ?? named[0] ?? cards.find(({ index }) => `${index}` === wanted);
}

async function explainNoStationCard(station: Board, wanted: string): Promise<Error> {
  const [cards] = await station.run(['cat', '/proc/asound/cards']);
  const message = withEvidence(`the station has no sound card "${wanted}"`, evidenceFrom(cards.stdout, cards.stderr));
  return new RunError('audio-setup', message, {
    hint: 'Plug it into the computer that runs flashline, and give its id or name as /proc/asound/cards shows it.',
  });
}

async function explainNoCard(board: Board, wanted: string, modprobeSaid: string[]): Promise<Error> {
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
    message: `there is no sound card "${wanted}" after ${CARD_WAIT_MS / 1000} s`,
    hint: others.length > 0 ? `${driverHint} Or is audio.card wrong? ${suggest(wanted, others)}` : driverHint,
    evidence: [
      ...evidenceFrom(cards.stdout, cards.stderr, deferred.stdout),
      ...modprobeSaid,
      ...(await board.kernelLines()),
    ],
  });
}

async function checkDevice(
  { board, card }: End,
  spec: AudioSpec,
  direction: Direction,
  { pcms, listed }: Found,
): Promise<void> {
  const { device, subdevice = 0 } = spec[direction];
  const name = `${board.role === 'station' ? "the station's " : ''}card ${card.id}`;
  const isOurs = (entry: { card: number; device: number }): boolean =>
    entry.card === card.index && entry.device === device;
  if (!pcms.some((pcm) => isOurs(pcm) && pcm.direction === direction)) {
    const [list] = await board.run(['cat', '/proc/asound/pcm']);
    const offered = parsePcms(list.stdout).filter((pcm) => pcm.card === card.index && pcm.direction === direction);
    const message = `${name} has no ${direction} device ${device}`;
    throw new RunError('audio-no-device', withEvidence(message, evidenceFrom(list.stdout)), {
      hint:
        offered.length > 0
          ? `Set audio.${direction}.device to ${offered.map((pcm) => `${pcm.device} (${pcm.name})`).join(' or ')}.`
          : `The card has no ${direction} at all. Check the device tree, or name another in audio.${direction}.card.`,
    });
  }
  const count = parseDeviceList(listed[direction]).find(isOurs)?.subdevices ?? Infinity;
  if (subdevice < count) return;
  throw new RunError('audio-no-device', `${direction} device ${device} of ${name} has no subdevice ${subdevice}`, {
    hint: `Set audio.${direction}.subdevice to a number below ${count}.`,
  });
}

/** The card once it has a device, with those that it has. After `waitMs`, the card as it then is. */
async function waitForCard(board: Board, wanted: string, waitMs: number): Promise<Found | undefined> {
  let found: Omit<Found, 'listed'> | undefined;
  await poll(board.clock, { timeoutMs: waitMs, intervalMs: LOOK_EVERY_MS, signal: board.signal }, async () => {
    const [cards, devices] = await board.run(['cat', '/proc/asound/cards'], ['cat', '/proc/asound/devices']);
    const card = pickCard(board, parseCards(cards.stdout), wanted);
    found = card && { card, pcms: parseDevices(devices.stdout).filter((pcm) => pcm.card === card.index) };
    return found?.pcms.length ? true : undefined;
  });
  if (!found) return undefined;
  const [playback, capture] = await board.run(['aplay', '-l'], ['arecord', '-l']);
  return { ...found, listed: { playback: playback.stdout, capture: capture.stdout } };
}

/** Loads the modules, waits for each of the board's cards, and checks the recipe's devices. */
export async function findEnds(board: Board, station: Board | undefined, spec: AudioSpec): Promise<Ends> {
  const modprobeSaid = await loadModules(board, spec);
  const seen = new Map<string, Found>();
  const find = async (direction: Direction): Promise<End> => {
    const machine = spec[direction].on === 'station' ? station : board;
    const wanted = cardOf(spec, direction);
    if (!machine || wanted === undefined) throw new RangeError(`the station has no card for the ${direction}`);
    const key = `${machine.role} ${wanted}`;
    const found = seen.get(key) ?? (await waitForCard(machine, wanted, machine === board ? CARD_WAIT_MS : 0));
    if (!found && machine === board) throw await explainNoCard(board, wanted, modprobeSaid);
    if (!found) throw await explainNoStationCard(machine, wanted);
    seen.set(key, found);
    const end = { board: machine, card: found.card };
    await checkDevice(end, spec, direction, found);
    return end;
  };
  const ends = { playback: await find('playback'), capture: await find('capture') };
  board.notes.push(...modprobeSaid.map((line) => `The card is there, although a module did not load: ${line}`));
  return ends;
}
