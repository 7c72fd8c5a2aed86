/** Opens the kind of link that a recipe or a slot asks for. Other folders reach a board's shell through this file. */
import type { Clock } from '../core/clock.js';
import { openAdbLink } from './adb.js';
import type { BoardLink, ShellSpec } from './board-link.js';
import { openLocalLink } from './local.js';
import { openSerialLink } from './serial.js';
import { openSshLink } from './ssh.js';

export type * from './board-link.js';

/** Opens the link. This needs no running board, only the host's side: the serial port, say. */
export function openLink(spec: ShellSpec, { clock }: { readonly clock: Clock }): Promise<BoardLink> {
  switch (spec.kind) {
    case 'serial':
      return openSerialLink(spec, clock);
    case 'ssh':
      return openSshLink(spec, clock);
    case 'adb':
      return openAdbLink(spec, clock);
    case 'local':
      return openLocalLink(spec, clock);
  }
}
