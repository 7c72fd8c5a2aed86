/** Peels the layers of compression off a file. */
import { ChunkReader, type Chunks, fileChunks, type OpenFile } from './chunks.js';
import { DECODERS, declaredZstdBytes } from './decoders.js';
import { damaged, expansionLimit, MAX_LAYERS, overLimit, tooLarge, unsupported } from './refusals.js';
import { type Compression, SNIFF_BYTES, sniff } from './sniff.js';

/** What is left of a file inside its layers. */
export interface Unpacked {
  /** From the outside in. */
  readonly layers: readonly string[];
  /** Whether `content` is an Android sparse image. */
  readonly sparse: boolean;
  readonly content: ChunkReader;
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

/** Damage shows only as `content` is read, so read it to its end. `watch` sees the stored bytes that are read. */
export async function unpack(
  file: OpenFile,
  watch: (stored: Chunks) => Chunks = (stored) => stored,
): Promise<Unpacked> {
  const layers: string[] = [];
  let content = new ChunkReader(watch(fileChunks(file)));
  for (;;) {
    const packing = sniff(await content.peek(SNIFF_BYTES), file.path);
    if (packing === undefined || packing === 'sparse') return { layers, sparse: packing === 'sparse', content };
    if (layers.length === MAX_LAYERS) throw overLimit(file.path, `is packed in more than ${MAX_LAYERS} layers`);
    if (packing !== 'zip') {
      content = new ChunkReader(decode(file, packing, content));
    } else if (layers.length === 0) {
      const member = await (await import('./zip.js')).imageMember(file);
      // A zip is read out of order, so the watcher gets a pass of its own, in step with the member.
      content = new ChunkReader(inStep(member.read(), member.sizeBytes, content, file.sizeBytes));
    } else {
      throw unsupported(file.path, `holds a zip inside ${layers.at(-1)}`, 'Unpack the outer layer first.');
    }
    layers.push(packing);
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
