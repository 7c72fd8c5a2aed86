/** What a loader's own bytes say about why it may never reach fastboot. */
import { isSplWithoutUsb } from '../image/boot/abilities.js';
import type { Loader } from './loader.js';
import { splStageOf } from './rom-stage.js';

const OUR_CONFIG = 'docs/flashing-u-boot.config';
const GIVE_CONSOLE = 'pass --console PORT, or give the recipe "shell.serial"';

/**
 * What keeps the loader from taking a board from its ROM to fastboot. None of it is a reason to refuse a run: the board
 * may be in fastboot already, and an SPL may start a stored U-Boot.
 */
export function loaderObstacles(loader: Loader | undefined): string[] {
  if (loader?.kind !== 'image') return [];
  const { name, image, socs, abilities } = loader;
  const obstacles: string[] = [];
  if (image.kind !== 'mxs' && socs.every((soc) => splStageOf(loader, soc))) {
    const spl = image.kind === 'program' ? image.program.bytes : image.stream.subarray(0, image.romBytes);
    if (isSplWithoutUsb(spl)) {
      obstacles.push("the loader's SPL cannot take U-Boot over USB: build it with CONFIG_SPL_USB_SDP_SUPPORT");
    }
  }
  if (abilities.fastboot === false) obstacles.push(`the loader ${name} has no fastboot: build it with ${OUR_CONFIG}`);
  return obstacles;
}

/** The obstacles, or else that the loader's fastboot needs a console which the run lacks. */
export function loaderWarnings(loader: Loader | undefined, hasConsole: boolean): string[] {
  const obstacles = loaderObstacles(loader);
  if (loader?.kind !== 'image' || obstacles.length > 0 || hasConsole) return obstacles;
  const needsConsole = loader.abilities.fastboot && loader.abilities.startsFastboot === false;
  return needsConsole ? [`the loader ${loader.name} does not start fastboot by itself: ${GIVE_CONSOLE}`] : [];
}

/** The hint for a loader that was started, and whose fastboot did not appear. */
export function noFastbootHint(loader: Loader | undefined, hasConsole: boolean): string {
  const abilities = loader?.kind === 'image' ? loader.abilities : undefined;
  if (abilities?.fastboot === false) {
    return `This loader has no fastboot in it, so a console will not help. Build it with ${OUR_CONFIG}.`;
  }
  const cure = hasConsole
    ? "Read the console's log to see how far it came."
    : `To have autoboot interrupted, ${GIVE_CONSOLE}. A loader built with ${OUR_CONFIG} needs no console.`;
  const stored = 'on a used board the stored environment can replace "bootcmd"';
  if (abilities?.startsFastboot === true) {
    return `This loader starts fastboot by itself, but ${stored}. It may also be for another board, or use another USB port. ${cure}`;
  }
  if (abilities?.fastboot && abilities.startsFastboot === false) {
    return `This loader has fastboot, but its default environment does not start it. ${cure}`;
  }
  return `Stock U-Boots do not start fastboot by themselves, and ${stored}. ${cure}`;
}
