/** `flashline devices`: the boards on USB. It opens none of them, so it is safe beside a running flash. */
import type { Command } from 'commander';
import { HOW_TO_CONNECT } from '../../job/candidates.js';
import { type BoardStage, stageOf } from '../../rom/stage.js';
import { socOfRom } from '../../soc/chips.js';
import type { UsbDevice } from '../../usb/bus.js';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';

const STAGE_WORDS: Record<BoardStage, string> = {
  rom: 'boot ROM',
  spl: 'SPL, waiting for U-Boot',
  fastboot: 'fastboot',
};

function usbId({ vendorId, productId }: UsbDevice): string {
  return [vendorId, productId].map((id) => id.toString(16).padStart(4, '0')).join(':');
}

export function define(command: Command, context: CliContext): void {
  command
    .description('Lists the boards that are in a boot ROM, an SPL or fastboot, by USB port.')
    .addHelpText('after', '\nExamples:\n  flashline devices\n  flashline devices --json')
    .action(async () => {
      const boards = (await openLibusb())
        .list()
        .flatMap((device) => {
          const stage = stageOf(device);
          return stage ? { port: device.port, usbId: usbId(device), stage, soc: socOfRom(device) } : [];
        })
        .sort((a, b) => a.port.localeCompare(b.port, 'en', { numeric: true }));
      const width = Math.max(...boards.map(({ port }) => port.length));
      const lines = boards.map(
        ({ port, usbId, stage, soc }) =>
          `${port.padEnd(width)}  ${usbId}  ${soc ? `${soc.name} ` : ''}${STAGE_WORDS[stage]}`,
      );
      const devices = boards.map(({ soc, ...board }) => ({ ...board, ...(soc && { soc: soc.id }) }));
      context.result({ devices }, () => lines.join('\n') || `No board found. ${HOW_TO_CONNECT}`);
    });
}
