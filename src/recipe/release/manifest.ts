/** A release's manifest, which says all that is in the zip. Its signature therefore covers everything. */
import { z } from 'zod';
import { InputError, messageOf } from '../../core/errors.js';
import { sha256 } from '../fields.js';

/** The members that every release has in the same place. The last two come with a signature. */
export const MEMBER = {
  manifest: 'flashline-release.json',
  recipe: 'recipe.yaml',
  signature: 'flashline-release.sig',
  signer: 'flashline-release.pub',
} as const;

export const FORMAT = 1;

/** Whether a file of this name stays inside the folder that it is unpacked in, on every system. */
export function isMemberName(name: string): boolean {
  return name.split('/').every((part) => !/^\.{0,2}$|[\\:\p{Cc}]/u.test(part));
}

const member = z.strictObject({
  name: z.string().refine(isMemberName, { error: (issue) => `"${issue.input}" leads out of the release` }),
  sizeBytes: z.int().nonnegative(),
  sha256,
  executable: z.boolean(),
});

const manifest = z.strictObject({
  format: z.literal(FORMAT, { error: `must be ${FORMAT}. A later flashline may have made it` }),
  files: z.array(member),
  /** The member that each path of the recipe stands for, by its place there: `write.0.image`. */
  paths: z.record(z.string(), z.string()),
  /** The variables that no station can change. Null if the default holds, or only packed paths used it. */
  sealed: z.record(z.string(), z.string().nullable()),
  /** The variables that each station gives. */
  left: z.array(z.string()),
});

export type Member = z.output<typeof member>;
export type Manifest = z.output<typeof manifest>;

export function damagedRelease(zipPath: string, problem: string): InputError {
  return new InputError('release-invalid', `${zipPath} is not a sound release: ${problem}`, {
    hint: 'Copy it again. To change a release, change its recipe or files and run "flashline pack" again.',
  });
}

export function parseManifest(bytes: Buffer, zipPath: string): Manifest {
  try {
    return manifest.parse(JSON.parse(bytes.toString()));
  } catch (error) {
    const issue = error instanceof z.ZodError ? error.issues[0] : undefined;
    const problem = issue ? `${issue.path.join('.')}: ${issue.message}` : messageOf(error);
    throw damagedRelease(zipPath, `in its manifest, ${problem}`);
  }
}
