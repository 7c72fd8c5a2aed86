/** The one way in which pieces reach a fastboot target that U-Boot places by itself. Nothing is read back here. */
import { afterWriting } from '../core/errors.js';
import type { OnProgress } from '../core/reporter.js';
import { type Piece, split, totalBytes } from '../image/extents/piece.js';
import type { ByteRange } from '../image/extents/scanned-image.js';
import type { Staging } from './staging.js';

export interface Transfer {
  /** One raw download, a sparse image for each piece, or each piece raw, for the offset patch. */
  readonly form: 'whole' | 'sparse' | 'plain';
  /** Has U-Boot store the download, which holds `range`, and rejects if it does not. */
  flash(range: ByteRange): Promise<unknown>;
  readonly onProgress?: OnProgress | undefined;
}

export async function sendPieces(
  staging: Staging,
  pieces: readonly Piece[],
  { form, flash, onProgress }: Transfer,
): Promise<void> {
  const allBytes = totalBytes(pieces);
  if (form === 'whole') {
    await staging.whole(pieces);
    await flash({ offset: 0, length: allBytes });
    return;
  }
  let doneBytes = 0;
  // The last first: a target that is too small is left as it was, and a partition table comes at the end.
  for (const piece of pieces.flatMap((each) => split(each, staging.pieceBytes)).toReversed()) {
    await staging[form](piece).catch((error: unknown) => Promise.reject(doneBytes > 0 ? afterWriting(error) : error));
    await flash(piece);
    doneBytes += piece.length;
    onProgress?.(doneBytes, allBytes);
  }
}
