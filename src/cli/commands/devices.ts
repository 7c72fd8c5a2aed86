/** `flashline devices`: the boards on USB. It opens none of them, so it is safe beside a running flash. */
import type { Command } from 'commander';
import { attachedBoards, HOW_TO_CONNECT } from '../../board/attached.js';
import type { BoardMode } from '../../rom/mode.js';
import { findSoc } from '../../soc/chips.js';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';
import { table } from '../views/table.js';

const STAGE_WORDS: Record<BoardMode, string> = {
  rom: 'boot ROM',
  spl: 'SPL, waiting for U-Boot',
  fastboot: 'fastboot',
};

export function define(command: Command, context: CliContext): void {
  command
    .description('Lists the boards that are in a boot ROM, an SPL or fastboot, by USB port.')
    .addHelpText('after', '\nExamples:\n  flashline devices\n  flashline devices --json')
    .action(async () => {
      const devices = attachedBoards(await openLibusb());
      const rows = devices.map(({ port, usbId, stage, soc }) => [
        port,
        usbId,
        `${soc ? `${findSoc(soc)?.name} ` : ''}${STAGE_WORDS[stage]}`,
      ]);
      context.result({ devices }, () => table(rows) || `No board found. ${HOW_TO_CONNECT}`);
    });
}
