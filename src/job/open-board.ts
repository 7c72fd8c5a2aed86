/** Makes the `Board` on which a plan is run. */
import { Board, type BoardOptions } from '../board/board.js';
import type { Links } from './links.js';
import type { Plan } from './plan.js';

type FromPlan = 'loader' | 'uart' | 'socs' | 'boot' | 'storage' | 'link' | 'console';

export function openBoard(
  { loader, recipe, socs, storage }: Plan,
  links: Links,
  options: Omit<BoardOptions, FromPlan> & { readonly needsDevice: boolean },
): Board {
  return new Board({
    ...options,
    ...{ loader, uart: recipe.loader?.uart, socs, boot: recipe.boot },
    storage: { spec: storage.spec.device, needsDevice: options.needsDevice },
    link: links.shell,
    console: links.console,
  });
}
