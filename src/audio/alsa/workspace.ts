/** A folder in each machine's memory for the stimulus and the capture, so that the test never writes to flash. */
import { randomBytes } from 'node:crypto';
import { RunError } from '../../core/errors.js';
import { encodePcm } from '../pcm.js';
import type { Direction, SampleFormat } from '../spec.js';
import type { StimulusPart } from '../stimulus.js';
import { type Board, type Ends, evidenceFrom, withEvidence } from './board.js';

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
  /** The files of the blocks that have been sent, by their bytes. */
  private readonly uploaded: { readonly bytes: Buffer; readonly path: string }[] = [];
  private readonly folders = new Map<Board, string>();

  /** `format` is the playback's. */
  constructor(
    private readonly ends: Ends,
    private readonly format: SampleFormat,
  ) {}

  async create(): Promise<void> {
    for (const board of new Set([this.ends.playback.board, this.ends.capture.board])) await this.createOn(board);
  }

  /** A file on the machine that runs `direction`. */
  path(name: string, direction: Direction = 'capture'): string {
    return `${this.folders.get(this.ends[direction].board)}/${name}`;
  }

  /** Builds a signal on the machine that plays it from its blocks, each sent once. */
  async build(name: string, parts: readonly StimulusPart[]): Promise<string> {
    const { shell, signal } = this.ends.playback.board;
    const sources: string[] = [];
    for (const { samples, repeat } of parts) {
      const block = await this.upload(encodePcm(samples, this.format));
      const runs = repeat < 2 * RUN_BLOCKS ? 0 : Math.floor(repeat / RUN_BLOCKS);
      if (runs > 0) await shell.concatenate(`${block}x`, Array<string>(RUN_BLOCKS).fill(block), { signal });
      sources.push(...Array<string>(runs).fill(`${block}x`), ...Array<string>(repeat - runs * RUN_BLOCKS).fill(block));
    }
    const path = this.path(name, 'playback');
    await shell.concatenate(path, sources, { signal });
    return path;
  }

  /** Removes the folder on one machine. Works after a stop too. */
  async remove(board: Board): Promise<void> {
    const folder = this.folders.get(board);
    if (folder) await board.shell.run(['rm', '-rf', folder]);
  }

  private async createOn(board: Board): Promise<void> {
    const [mounts] = await board.run(['cat', '/proc/mounts']);
    const complaints: string[] = [];
    for (const place of placesInMemory(mounts.stdout)) {
      const folder = `${place.replace(/\/$/, '')}/audio-${randomBytes(4).toString('hex')}`;
      this.folders.set(board, folder);
      const [made] = await board.run(['mkdir', folder]);
      if (made.exitStatus === 0) return;
      this.folders.delete(board);
      complaints.push(made.stderr);
    }
    const message = withEvidence(`the ${board.role} has no writable tmpfs`, evidenceFrom(...complaints));
    throw new RunError('audio-setup', message, {
      hint: `Mount a tmpfs on /tmp ${board.role === 'board' ? 'in the image that is tested' : 'or /dev/shm'}.`,
    });
  }

  private async upload(bytes: Buffer): Promise<string> {
    const known = this.uploaded.find((block) => block.bytes.equals(bytes));
    if (known) return known.path;
    const path = this.path(`${this.uploaded.length}`, 'playback');
    const { shell, signal } = this.ends.playback.board;
    await shell.upload(path, bytes, { signal });
    this.uploaded.push({ bytes, path });
    return path;
  }
}
