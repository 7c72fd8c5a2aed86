/** A folder in the board's memory for the stimulus and the capture, so that the test never writes to flash. */
import { randomBytes } from 'node:crypto';
import { RunError } from '../../core/errors.js';
import { encodePcm } from '../pcm.js';
import type { SampleFormat } from '../spec.js';
import type { StimulusPart } from '../stimulus.js';
import { type Board, evidenceFrom, withEvidence } from './board.js';

const USUAL_PLACES = ['/tmp', '/dev/shm', '/var/volatile', '/run'];
/** A long repeat is built from runs of this many blocks, which keeps the command short. */
const RUN_BLOCKS = 16;

/** The writable folders in memory that /proc/mounts shows, the usual ones first. */
function placesInMemory(mounts: string): string[] {
  const entries = mounts.split('\n').map((line) => line.split(' '));
  // Of several mounts on one folder, the last is the visible one.
  const visible = new Map(entries.map(([, folder = '', type = '', flags = '']) => [folder, `${type} ${flags}`]));
  const inMemory = [...visible].filter(([, mount]) => /^(tmpfs|ramfs|rootfs) rw/.test(mount)).map(([folder]) => folder);
  const others = inMemory.filter((folder) => /^\/(?!sys\/|proc\/)[\w/.-]*$/.test(folder));
  return [...new Set([...USUAL_PLACES.filter((place) => inMemory.includes(place)), ...others])];
}

export class Workspace {
  /** The files of the blocks that the board already has, by their bytes. */
  private readonly uploaded: { readonly bytes: Buffer; readonly path: string }[] = [];
  private folder: string | undefined;

  constructor(
    private readonly board: Board,
    private readonly format: SampleFormat,
  ) {}

  async create(): Promise<void> {
    const [mounts] = await this.board.run(['cat', '/proc/mounts']);
    const complaints: string[] = [];
    for (const place of placesInMemory(mounts.stdout)) {
      this.folder = `${place.replace(/\/$/, '')}/audio-${randomBytes(4).toString('hex')}`;
      const [made] = await this.board.run(['mkdir', this.folder]);
      if (made.exitStatus === 0) return;
      this.folder = undefined;
      complaints.push(made.stderr);
    }
    throw new RunError('audio-setup', withEvidence('the board has no writable tmpfs', evidenceFrom(...complaints)), {
      hint: 'Mount a tmpfs on /tmp in the image that is tested.',
    });
  }

  path(name: string): string {
    return `${this.folder}/${name}`;
  }

  /** Builds a signal on the board from its blocks, each sent once. */
  async build(name: string, parts: readonly StimulusPart[]): Promise<string> {
    const { shell, signal } = this.board;
    const sources: string[] = [];
    for (const { samples, repeat } of parts) {
      const block = await this.upload(encodePcm(samples, this.format));
      const runs = repeat < 2 * RUN_BLOCKS ? 0 : Math.floor(repeat / RUN_BLOCKS);
      if (runs > 0) await shell.concatenate(`${block}x`, Array<string>(RUN_BLOCKS).fill(block), { signal });
      sources.push(...Array<string>(runs).fill(`${block}x`), ...Array<string>(repeat - runs * RUN_BLOCKS).fill(block));
    }
    await shell.concatenate(this.path(name), sources, { signal });
    return this.path(name);
  }

  /** Removes the folder and flushes the board's disks, since an operator unplugs at PASS. Works after a stop too. */
  async remove(): Promise<void> {
    await this.board.shell.runAll([...(this.folder ? [['rm', '-rf', this.folder]] : []), ['sync']]);
  }

  private async upload(bytes: Buffer): Promise<string> {
    const known = this.uploaded.find((block) => block.bytes.equals(bytes));
    if (known) return known.path;
    const path = this.path(`${this.uploaded.length}`);
    await this.board.shell.upload(path, bytes, { signal: this.board.signal });
    this.uploaded.push({ bytes, path });
    return path;
  }
}
