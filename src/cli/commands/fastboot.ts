/** `flashline fastboot`: the everyday verbs of the `fastboot` program, with writes that land where they are meant to. */

import type { Command } from 'commander';
import { DEFAULT_WAIT_MS, serialOf } from '../../board/attached.js';
import type { Session } from '../../compat/fastboot/flash.js';
import { prepareVerbs, type Verb, type VerbFacts } from '../../compat/fastboot/verbs.js';
import { systemClock } from '../../core/clock.js';
import { afterWriting, InputError, toFlashlineError } from '../../core/errors.js';
import type { FastbootClient } from '../../fastboot/client.js';
import { openFastbootUdp, parseUdpAddress } from '../../fastboot/udp.js';
import { openFastboot } from '../../fastboot/usb.js';
import { modeOf } from '../../rom/mode.js';
import { requireSoc } from '../../soc/chips.js';
import { MAX_MMC, type VerifyMode } from '../../storage/spec.js';
import { BusShare } from '../../uboot/bus-share.js';
import { recogniseUBoot, type UBoot } from '../../uboot/uboot.js';
import type { UsbDevice } from '../../usb/bus.js';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';
import { verifyOption, waitOption, wholeNumber } from '../options/shared.js';
import { addTraceOption, traced } from '../options/trace.js';
import { claimBoards } from '../run/boards.js';
import { openFiles, showPassing, terminalReporter } from '../views/script-progress.js';

const LABEL_COLUMNS = 50;
const IN_FASTBOOT = {
  name: 'board in fastboot mode',
  cure: 'Start a U-Boot with fastboot first: "flashline boot FILE".',
  accepts: (device: UsbDevice): boolean => modeOf(device) === 'fastboot',
};

const HELP = `
Verbs:
  devices            list the devices that are in fastboot mode
  getvar NAME        show a variable, or all
  flash NAME FILE    write to a partition, to a byte offset such as 0x400, or to
                     mbr, gpt, bootloader, all, mmc0, mmc0boot0, mmc0boot1 or 2:0
  erase NAME         erase a partition
  oem COMMAND...     send the rest of the line
  boot FILE          download a FIT, uImage or Android boot image, and start it
  continue, reboot   leave fastboot

Examples:
  flashline fastboot flash 0x0 mbr.bin flash 0x400 u-boot.imx reboot
  flashline fastboot -s 1-2.3 --mmc 2 flash rootfs rootfs.ext4
  flashline fastboot -s udp:192.0.2.1 getvar version-bootloader`;

interface FastbootOptions {
  readonly s?: string;
  readonly mmc?: number;
  readonly soc?: string;
  readonly verify?: VerifyMode;
  readonly unpack?: boolean;
  readonly wait?: number;
  readonly allowFuses?: boolean;
}

interface Connection {
  readonly client: FastbootClient;
  readonly port: string;
}

async function listDevices(context: CliContext): Promise<void> {
  const bus = await openLibusb();
  const devices: { port: string; serial: string | undefined }[] = [];
  for (const device of bus.list().filter(IN_FASTBOOT.accepts)) {
    devices.push({ port: device.port, serial: await serialOf(bus, device).catch(() => undefined) });
  }
  // Scripts take no output for no device.
  if (devices.length === 0 && !context.json) return;
  context.result({ devices }, () =>
    devices.map(({ port, serial }) => `${serial ?? port}\tfastboot usb:${port}`).join('\n'),
  );
}

async function connect(
  { s, wait: waitMs = DEFAULT_WAIT_MS }: FastbootOptions,
  context: CliContext,
): Promise<Connection> {
  const { signal } = context;
  const chosen = s ?? (context.env.ANDROID_SERIAL || undefined);
  if (chosen === '' || chosen?.startsWith('tcp:')) {
    throw new InputError('usage', `-s cannot take "${chosen}"`, {
      hint: 'Give a USB port, a serial number or udp:HOST.',
    });
  }
  if (chosen?.startsWith('udp:')) {
    const client = await openFastbootUdp(parseUdpAddress(chosen.slice(4)), systemClock, { timeoutMs: waitMs, signal });
    return { client, port: chosen };
  }
  const port = /^(?:usb:)?(\d{1,3}-\d{1,3}(?:\.\d+)*)$/.exec(chosen ?? '')?.[1];
  const [ports, serials] = [port ? [port] : [], chosen && !port ? [chosen] : []];
  const bus = traced(await openLibusb(), context);
  showPassing();
  const search = { ports, serials, mode: IN_FASTBOOT, portOption: '-s' };
  const [{ device, release }] = await claimBoards(bus, search, waitMs, context);
  context.defer(release);
  return { client: await openFastboot(bus, device, signal), port: device.port };
}

function secondsSince(startMs: number): string {
  return `${((performance.now() - startMs) / 1000).toFixed(3)}s`;
}

async function runVerbs(verbs: readonly Verb[], { client, port }: Connection, context: CliContext): Promise<void> {
  const reporter = terminalReporter(context, '', false);
  let uboot: Promise<UBoot> | undefined;
  const session: Session = {
    client,
    reporter,
    share: new BusShare(client.clock),
    uboot: () => (uboot ??= recogniseUBoot(client)),
  };
  const commands: (VerbFacts & { readonly words: readonly string[] })[] = [];
  const startMs = performance.now();
  for (const { words, label, run } of verbs) {
    const verbStartMs = performance.now();
    const facts = await run(session).catch((thrown: unknown) => {
      reporter.output(`${(label ?? words.join(':')).padEnd(LABEL_COLUMNS)} FAILED`);
      const error = toFlashlineError(thrown, context.signal);
      throw commands.some(({ value }) => value === undefined) ? afterWriting(error) : error;
    });
    commands.push({ words, ...facts });
    const proof = facts.verified === undefined ? '' : facts.verified ? ' verified' : ' written, not verified';
    if (label)
      reporter.output(`${label.padEnd(LABEL_COLUMNS)} OKAY [${secondsSince(verbStartMs).padStart(8)}]${proof}`);
  }
  context.result({ port, commands }, () => `Finished. Total time: ${secondsSince(startMs)}`);
}

async function fastboot(words: string[], options: FastbootOptions, context: CliContext): Promise<void> {
  if (/^devices( -l)?$/.test(words.join(' '))) return listDevices(context);
  const soc = options.soc === undefined ? undefined : requireSoc(options.soc);
  const files = openFiles(context);
  const settings = { ...options, files, soc, cwd: process.cwd(), warn: (text: string) => context.warn(text) };
  const verbs = await prepareVerbs(words, settings, options.allowFuses ?? false);
  const connection = await connect(options, context);
  context.defer(() => connection.client.close());
  await runVerbs(verbs, connection, context);
}

/** Defines the command. */
export function define(command: Command, context: CliContext): void {
  command
    .description("Runs the fastboot program's everyday verbs on a U-Boot, one after the other. See docs/uuu.md.")
    .argument('<verb...>')
    .option('-s <device>', 'a USB port (1-2.3), a serial number, or udp:HOST[:PORT]')
    .option('--mmc <number>', "U-Boot's device number, if the board has several", wholeNumber(0, MAX_MMC))
    .option('--soc <chip>', 'the chip, where "flash bootloader" cannot tell it from the file')
    .option('--unpack', 'unpack a compressed file even if it is not for a whole disk')
    .addOption(Object.assign(verifyOption(), { description: 'whether to read back (default: auto)' }))
    .addOption(Object.assign(waitOption(), { description: 'how long the board may take to appear (default: 30)' }))
    .option('--allow-fuses', 'let "oem" do what cannot be undone')
    // The words of an "oem" command may look like options.
    .allowUnknownOption()
    .addHelpText('after', HELP)
    .action((words: string[], options: FastbootOptions) => fastboot(words, options, context));
  addTraceOption(command, context);
}
