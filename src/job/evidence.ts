/** What a board itself shows, before anything is written to it. Only its storage and its fuses count as evidence. */
import { codeOf } from '../core/errors.js';
import { without } from '../image/extents/piece.js';
import type { UnitRecord } from '../records/record.js';
import type { Soc } from '../soc/soc.js';
import { type FileMark, holdsMark, isUnitsOwn, withoutMarked } from '../storage/file-marks.js';
import { fitToBoard } from '../storage/fit.js';
import type { Media } from '../storage/media/media.js';
import { piecesOf } from '../storage/media/medium.js';
import { locatePartition } from '../storage/media/mmc/locate-partition.js';
import type { Placed } from '../storage/plan/placement.js';
import type { StoragePlan } from '../storage/plan/plan.js';
import { fillTemplate, type TemplatePart } from '../storage/spec.js';
import { findLostContent } from '../storage/spot-check.js';
import { readStoredVariables, type StoredVariables } from '../storage/stored-environment.js';
import { readFusedMac } from '../uboot/identity.js';
import type { Plan } from './plan.js';
import type { BoardIdentity, Sighting } from './unit-options.js';
import { unitValues, valuesUsedBy } from './unit-values.js';

/** The environment variables that hold a part of the unit's identity, with their templates. */
function identityVariables({ source }: Placed): [string, readonly TemplatePart[]][] {
  const set = source?.content.kind === 'environment' ? Object.entries(source.content.set) : [];
  return set.filter(([, parts]) => parts.some((part) => typeof part !== 'string'));
}

function identityWrites({ layout }: StoragePlan): Placed[] {
  return [...layout.writes, ...layout.named].filter((write) => identityVariables(write).length > 0);
}

/** What the board has where `write` goes, or undefined if this U-Boot cannot show it. */
async function storedAt({ card }: Media, write: Placed): Promise<StoredVariables | undefined> {
  const name = 'partition' in write ? write.source?.partition : undefined;
  const partition = name === undefined ? { offset: 0 } : await locatePartition(card, name);
  if (!partition || !card.reader) return undefined;
  const copies = write.claims.map((claim) => ({ ...claim, offset: partition.offset + claim.offset }));
  return readStoredVariables(
    card.reader,
    copies,
    identityVariables(write).map(([variable]) => variable),
  );
}

/** The value of `${unit.NAME}` from which `parts`, such as `SN-${unit.serial}`, made `text`. */
function valueIn(text: string | undefined, parts: readonly TemplatePart[], name: string): string | undefined {
  const at = parts.findIndex((part) => typeof part !== 'string' && part.unit === name);
  const others = parts.toSpliced(at, 1);
  if (text === undefined || at < 0 || others.some((part) => typeof part !== 'string')) return undefined;
  const before = others.slice(0, at).join('');
  const after = others.slice(at).join('');
  if (!text.startsWith(before) || !text.endsWith(after)) return undefined;
  return text.slice(before.length, text.length - after.length) || undefined;
}

/** The serial number and MAC address that the board has, where this recipe would put them. */
export async function readKnownIdentity(
  media: Media,
  plan: Plan,
  soc: Soc | undefined,
): Promise<{ readonly known: BoardIdentity['known']; readonly isReadable: boolean }> {
  let serial: string | undefined;
  let mac = plan.identity?.mac && (await readFusedMac(media.uboot, media.memory, soc));
  const { storage } = plan.fuses ?? plan;
  // A unit's own file does not tell whose it is.
  let isReadable = identityWrites(storage).length > 0 || !plan.identity || !storage.sources.some(isUnitsOwn);
  for (const write of identityWrites(storage)) {
    const stored = await storedAt(media, write);
    isReadable &&= stored !== undefined;
    for (const [variable, parts] of identityVariables(write)) {
      serial ??= valueIn(stored?.get(variable), parts, 'serial');
      // U-Boot prefers the environment's address to the fuses', which may be the module maker's.
      mac = valueIn(stored?.get(variable), parts, 'mac') ?? mac;
    }
  }
  return { known: { serial, mac }, isReadable };
}

/** Whether the board still holds what the run of this plan in `record` has left on it. */
export async function lookAt(media: Media, plan: Plan, socs: readonly Soc[], record: UnitRecord): Promise<Sighting> {
  const storage = withoutMarked(plan.storage);
  const values = unitValues(record);
  const { fileMarks = [] } = (record.details ?? {}) as { fileMarks?: readonly FileMark[] };
  const lost = (what: string): Sighting => ({ kind: 'changed', what });
  const needed = storage.sources.flatMap(valuesUsedBy);
  if (needed.some((name) => !(name in values))) return lost('its identity');
  const fitted = await fitToBoard(media, storage, socs, values).catch((error: unknown) => {
    // The flash that follows says what is wrong with the new storage.
    if (codeOf(error)?.startsWith('storage-')) return undefined;
    throw error;
  });
  if (!fitted) return lost('its storage');

  for (const mark of fileMarks) {
    const holds = await holdsMark(media.card.verifier, mark);
    if (!holds) return holds === false ? lost(`"${mark.write}"`) : { kind: 'unreadable' };
  }
  const hasNoEvidence = storage.sources.length + fileMarks.length === 0 && plan.storage.sources.some(isUnitsOwn);
  if (hasNoEvidence) return { kind: 'unreadable' };

  const sampled = fitted
    .filter((writes) => writes.kind === 'random-access')
    .map((writes) => ({
      ...writes,
      body: without(writes.body, fileMarks),
      headers: without(writes.headers, fileMarks),
    }))
    .filter((writes) => piecesOf(writes).length > 0);
  if (sampled.length === 0) {
    // A running system rewrites NAND as it likes, so a difference there says nothing.
    for (const writes of fitted) {
      if (writes.kind === 'sequential' && !(await writes.medium.verifier?.holds())) return { kind: 'unreadable' };
    }
    return { kind: 'unchanged' };
  }
  for (const writes of sampled) {
    if (!writes.medium.verifier) return { kind: 'unreadable' };
    const what = await findLostContent(writes.medium.verifier, storage, writes);
    if (what) return lost(what);
  }

  for (const write of identityWrites(storage)) {
    // The board may have saved its environment since, so only the variables that hold the identity are compared.
    const stored = await storedAt(media, write);
    if (stored) {
      const isSame = identityVariables(write).every(
        ([name, parts]) => stored.get(name) === fillTemplate(parts, values),
      );
      if (!isSame) return lost('its identity');
      continue;
    }
    for (const { body, medium } of sampled) {
      const pieces = body.filter((piece) => piece.write === write.name);
      for (const piece of pieces) if (!(await medium.verifier?.holds(piece))) return lost('its identity');
    }
  }
  return { kind: 'unchanged' };
}
