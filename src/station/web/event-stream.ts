/** The station's state and its finished units, as server-sent events. */
import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream/promises';
import { MiB } from '../../core/bytes.js';
import type { Clock } from '../../core/clock.js';
import { RunError } from '../../core/errors.js';
import type { StationView } from '../snapshot.js';
import { SAFE_HEADERS } from './reply.js';

/** The state is sent this soon after a change, and this often without one, as a heartbeat. */
const PACE_MS = 200;
const HEARTBEAT_MS = 1000;
/** How long a slow client may keep the station from ending. */
const LAST_STATE_MS = 500;
const MAX_CLIENTS = 64;
const MAX_UNREAD_BYTES = MiB;

/** JSON has no line break, so no text in it can start an event of its own. */
function frame(name: string, data: object): string {
  return `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;
}

export class EventStream {
  private readonly clients = new Set<ServerResponse>();
  private readonly unsubscribe: () => void;
  private cancelTimer: (() => void) | undefined;
  private hasChanged = false;

  constructor(
    private readonly station: StationView,
    private readonly clock: Clock,
  ) {
    this.unsubscribe = station.subscribe((event) => {
      if (this.clients.size === 0) return;
      if (event.kind === 'unit') this.sendToAll(frame('unit', event.unit));
      if (!this.hasChanged) this.sendStateAfter(PACE_MS);
      this.hasChanged = true;
    });
  }

  add(client: ServerResponse): void {
    if (this.clients.size >= MAX_CLIENTS) {
      throw new RunError('too-many-clients', `${MAX_CLIENTS} clients follow this station already`, {
        hint: 'Close one, or poll /api/station.',
      });
    }
    client.writeHead(200, { ...SAFE_HEADERS, 'content-type': 'text/event-stream' });
    client.write(this.state());
    if (this.clients.size === 0) this.sendStateAfter(HEARTBEAT_MS);
    this.clients.add(client);
    client.once('close', () => this.clients.delete(client));
  }

  /** Sends the last state, and ends every stream. */
  async close(): Promise<void> {
    this.unsubscribe();
    this.cancelTimer?.();
    const clients = [...this.clients];
    this.clients.clear();
    await Promise.allSettled(
      clients.map((client) => finished(client.end(this.state()), { signal: AbortSignal.timeout(LAST_STATE_MS) })),
    );
  }

  private state(): string {
    return frame('station', this.station.snapshot());
  }

  /** A unit is never skipped, so a client that is too far behind is cut off, and knows that it has missed some. */
  private sendToAll(text: string): void {
    for (const client of this.clients) {
      if (client.writableLength > MAX_UNREAD_BYTES) client.destroy();
      else client.write(text);
    }
  }

  private sendStateAfter(ms: number): void {
    this.cancelTimer?.();
    this.cancelTimer = this.clock.after(ms, () => {
      this.hasChanged = false;
      if (this.clients.size === 0) return;
      const state = this.state();
      // Each state replaces the last, so a slow client loses nothing by missing one.
      for (const client of this.clients) if (!client.writableNeedDrain) client.write(state);
      this.sendStateAfter(HEARTBEAT_MS);
    });
  }
}
