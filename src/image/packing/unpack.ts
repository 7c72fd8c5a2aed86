/** Peels the layers of compression off a file. */

import { damaged, expansionLimit, MAX_LAYERS, overLimit, tooLarge, unsupported } from '../refusals.js';
import { ChunkReader, type Chunks, fileChunks, type OpenFile } from './chunks.js';
import { DECODERS, declaredZstdBytes } from './decoders.js';
import { dataSegments, type Segments } from './segments.js';
import { type Compression, SNIFF_BYTES, sniff } from './sniff.js';
import { sparseSegments } from './sparse-reader.js';

/** What is left of a file inside its layers. */
export interface Unpacked {
  /** From the outside in. `sparse` is last if it is an Android sparse image. */
  readonly packing: readonly string[];
  readonly segments: Segments;
}

async function* decode(file: OpenFile, compression: Compression, input: ChunkReader): Chunks {
  const limitBytes = expansionLimit(file.sizeBytes);
  const declaredBytes = compression === 'zstd' ? declaredZstdBytes(await input.peek(SNIFF_BYTES)) : 0;
  if (declaredBytes > limitBytes) throw tooLarge(file.path, limitBytes);
  let totalBytes = 0;
  try {
    for await (const chunk of DECODERS[compression](input.rest())) {
      totalBytes += chunk.length;
      if (totalBytes > limitBytes) throw tooLarge(file.path, limitBytes);
      yield chunk;
    }
  } catch (cause) {
    throw damaged(file.path, compression, cause);
  }
}

function checkNesting(file: OpenFile, outer: readonly string[], packing: string): void {
  if (outer.length === MAX_LAYERS) throw overLimit(file.path, `is packed in more than ${MAX_LAYERS} layers`);
  // A zip needs random access, and the xz library decodes one stream at a time.
  if ((packing === 'zip' && outer.length > 0) || (packing === 'xz' && outer.includes('xz'))) {
    throw unsupported(file.path, `holds ${packing} inside ${outer.at(-1)}`, 'Unpack the outer layer first.');
  }
}

/** Damage shows only as `segments` are read, so `use` must read to their end. `watch` sees the stored bytes go by. */
export async function withUnpacked<T>(
  file: OpenFile,
  use: (unpacked: Unpacked) => Promise<T>,
  watch: (stored: Chunks) => Chunks = (stored) => stored,
): Promise<T> {
  const layers: string[] = [];
  let content = new ChunkReader(watch(fileChunks(file)));
  const opened = [content];
  try {
    for (;;) {
      const packing = sniff(await content.peek(SNIFF_BYTES), file.path);
      if (packing === undefined) return await use({ packing: layers, segments: dataSegments(content.rest()) });
      if (packing === 'sparse') {
        return await use({ packing: [...layers, packing], segments: sparseSegments(content, file) });
      }
      checkNesting(file, layers, packing);
      if (packing === 'zip') {
        const member = await (await import('./zip.js')).imageMember(file);
        // A zip is read out of order, so the watcher gets a pass of its own, in step with the member.
        content = new ChunkReader(inStep(member.read(), member.sizeBytes, content, file.sizeBytes));
      } else {
        content = new ChunkReader(decode(file, packing, content));
      }
      layers.push(packing);
      opened.unshift(content);
    }
  } finally {
    // An xz stream that is left open would block the next one for ever.
    for (const reader of opened) await reader.close();
  }
}

/** Passes `main` on, while draining `side` at the same pace. */
async function* inStep(main: Chunks, mainBytes: number, side: ChunkReader, sideBytes: number): Chunks {
  let [mainDone, sideDone] = [0, 0];
  for await (const chunk of main) {
    mainDone += chunk.length;
    while (sideDone < (mainDone / mainBytes) * sideBytes && (await side.peek(1)).length > 0) {
      sideDone += side.consume(sideBytes).length;
    }
    yield chunk;
  }
}
