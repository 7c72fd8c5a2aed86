/** The commands for a boot ROM or an SPL: SDP, SDPS, SDPU and SDPV. */
import { takesLoader } from '../../board/usb-board.js';
import { hex, KiB, MiB } from '../../core/bytes.js';
import { InputError, RunError } from '../../core/errors.js';
import type { RegisterWidth } from '../../image/boot/dcd.js';
import { le32 } from '../../image/boot/fields.js';
import { findProgram, type RomProgram, withoutDcdPointer } from '../../image/boot/ivt.js';
import { LoadReporter } from '../../rom/load-progress.js';
import { checkLoaderFits } from '../../rom/loader.js';
import { describeHabStatus, isHabFailure } from '../../rom/protocol/hab.js';
import { HidLink } from '../../rom/protocol/hid-link.js';
import { runDcdStep } from '../../rom/protocol/host-dcd.js';
import { Sdp } from '../../rom/protocol/sdp.js';
import { getInStep } from '../../rom/resume.js';
import { loadRom, romBytesOf } from '../../rom/rom-stage.js';
import { socOfRom } from '../../soc/chips.js';
import type { HidSdpRom } from '../../soc/soc.js';
import type { UsbDevice } from '../../usb/bus.js';
import { bootBytesOf, bytesOf, loaderOf, scanTerm } from '../boot-file.js';
import type { Protocol } from './command.js';
import type { Action, ScriptContext, Session } from './step.js';
import { invalid, type Options } from './words.js';

/** A ROM takes no more in one command. An SPL must get all in one. */
const ROM_FILE_BYTES = 2 * MiB;
/** A ROM stores a whole report, so a patch is a whole report too. */
const REPORT_BYTES = KiB;
/** A FlexSPI header: "FCFB" or another magic at one of four offsets (libuuu/rominfo.cpp). */
const FLASH_HEADER = { magics: [0x4246_4346, 0xc0ff_ee01], offsets: [0, 0x1fc, 0x400, 0x5fc], bytes: 0x1000 };

interface RomFile {
  readonly name: string;
  readonly sha256: string;
  readonly bytes: Buffer;
}

type SdpAction = (sdp: Sdp, session: Session, rom: HidSdpRom | undefined) => Promise<void>;

/** The part of `-f` that the options select. */
async function readFile(options: Options, { files, base }: ScriptContext, isProgram: boolean): Promise<RomFile> {
  const name = options.required('-f');
  const image = await files.image(base, name);
  const limit = options.number('-scanlimited');
  const tagged = options.has('-scanterm') ? await scanTerm(image, name, limit) : undefined;
  const whole = tagged ?? (await (isProgram ? bootBytesOf : bytesOf)(image, name, limit));
  const bytes = whole.subarray(tagged ? 0 : (options.number('-offset') ?? 0));
  const hasHeader = FLASH_HEADER.offsets.some((at) => FLASH_HEADER.magics.includes(le32(bytes, at)));
  const skipped = options.has('-skipfhdr') && hasHeader ? FLASH_HEADER.bytes : 0;
  return { name, sha256: image.sha256, bytes: bytes.subarray(skipped) };
}

function programOf({ name, bytes }: RomFile, index = 0): RomProgram {
  let program = findProgram(bytes, 0, name);
  for (let count = 0; program && count < index; count++) program = findProgram(bytes, program.offset + 4, name);
  if (program) return program;
  throw invalid(`${name} has no IVT number ${index}`, 'Check the file. IVTs count from 0.');
}

function overSdp({ settings }: ScriptContext, file: RomFile | undefined, ...actions: SdpAction[]): Action {
  return async (session) => {
    const { bus, device, signal, role, board } = session;
    const rom = role.soc?.rom;
    if (rom && rom.protocol !== 'sdp') {
      throw new RunError('rom-protocol', `the boot ROM of the ${role.soc?.name} takes only a whole "boot"`, {
        hint: 'Write "SDP: boot -f FILE".',
      });
    }
    if (rom && file && board.startedWithPlugin === file.sha256) return session.step('"boot" has done this already');
    await HidLink.with(bus, device, { controlTransfers: settings.controlTransfers, signal }, async (link) => {
      const sdp = new Sdp(link);
      if (!session.awaitsCommand && !rom) await link.requestReportDescriptor();
      if (!session.awaitsCommand) await getInStep(link, sdp);
      session.awaitsCommand = true;
      for (const action of actions) await action(sdp, session, rom);
    });
  };
}

function runDcd({ dcd, signedDcdAddress }: RomProgram, address: number | undefined): SdpAction {
  return async (sdp, _session, rom) => {
    if (!dcd) return;
    if (rom?.dcdAddress !== undefined) return sdp.writeDcd(address || signedDcdAddress || rom.dcdAddress, dcd.bytes);
    for (const step of dcd.steps) await runDcdStep(sdp, step);
  };
}

function write({ address, bytes }: Pick<RomProgram, 'address' | 'bytes'>): SdpAction {
  return async (sdp, session, rom) => {
    const { onSent } = new LoadReporter(bytes.length, session);
    const most = rom ? ROM_FILE_BYTES : bytes.length;
    for (let at = 0; at < bytes.length; at += most)
      await sdp.writeFile(address + at, bytes.subarray(at, at + most), onSent);
  };
}

async function prepareBoot(options: Options, context: ScriptContext): Promise<Action> {
  const file = await readFile(options, context, true);
  const dcdAddress = options.number('-dcdaddr') || undefined;
  const dcd = options.has('-cleardcd') ? 'clear' : undefined;
  const loader = loaderOf(file.bytes, file.name, {
    dcd,
    dcdAddress,
    controlTransfers: context.settings.controlTransfers,
  });
  const first = options.has('-nojump') ? programOf(file) : undefined;
  return async (session) => {
    const { bus, usb, signal, board } = session;
    const { soc } = session.role;
    if (!soc) throw invalid('an SPL has no command "boot"', 'Use "write" and "jump".');
    checkLoaderFits(loader, soc);
    if (first) return overSdp(context, file, runDcd(first, dcdAddress), write(first))(session);
    const isSameRom = (device: UsbDevice): boolean =>
      socOfRom(device) === socOfRom(session.device) && takesLoader(device);
    await usb.retrying(session.device, isSameRom, (device) => {
      session.device = device;
      return loadRom(
        { bus, loader, reporter: new LoadReporter(romBytesOf(loader, soc), session), signal },
        device,
        soc,
      );
    });
    if (loader.image.kind === 'program' && loader.image.plugin) board.startedWithPlugin = file.sha256;
  };
}

function whatToWrite(file: RomFile, options: Options): Pick<RomProgram, 'address' | 'bytes'> {
  if (options.has('-ivt')) return programOf(file, options.number('-ivt'));
  const bytes = options.has('-skipspl') ? loaderOf(file.bytes, file.name, {}).secondStage?.bytes : file.bytes;
  if (!bytes?.length) {
    throw invalid(`${file.name} has nothing behind its SPL, or at that offset`, 'Name a file that holds U-Boot too.');
  }
  const address = options.number('-addr') ?? 0;
  if (address + bytes.length <= 2 ** 32) return { address, bytes };
  throw invalid(`${file.name} does not fit at ${hex(address)}`, 'Check -addr.');
}

async function prepareWrite(protocol: Protocol, options: Options, context: ScriptContext): Promise<Action> {
  const file = await readFile(options, context, options.has('-ivt') || options.has('-skipspl'));
  try {
    return overSdp(context, file, write(whatToWrite(file, options)));
  } catch (error) {
    // Scripts carry these lines for whichever board has an SPL, whether or not this file has one.
    if (protocol === 'SDP' || !(error instanceof InputError)) throw error;
    return () => Promise.reject(error);
  }
}

async function prepareJump(protocol: Protocol, options: Options, context: ScriptContext): Promise<Action> {
  const file = protocol === 'SDP' && options.has('-f') ? await readFile(options, context, true) : undefined;
  const program = file && programOf(file, options.number('-ivt'));
  return overSdp(context, file, async (sdp, _session, rom) => {
    if (rom && program?.dcd) {
      if (rom.canSkipDcd && !options.has('-cleardcd')) await sdp.skipDcd();
      else await sdp.writeFile(program.address, withoutDcdPointer(program).subarray(0, REPORT_BYTES));
    }
    const address = rom ? (program?.address ?? Number(options.required('-addr'))) : (options.number('-addr') ?? 0);
    const status = await sdp.jump(address);
    // A ROM that is back from a plugin always complains.
    if (!status || !isHabFailure(status) || program?.plugin) return;
    throw new RunError('hab-refused', `the jump to ${hex(address, 8)} was refused: ${describeHabStatus(status)}`, {
      hint: 'Check the address, and that the file is for this chip. A closed part needs it signed.',
    });
  });
}

function prepareRegister(verb: string, options: Options, context: ScriptContext): Action {
  const address = Number(options.required('-addr'));
  const width = ([1, 2, 4] as RegisterWidth[]).find((bytes) => bytes * 8 === Number(options.required('-format')));
  if (!width) throw invalid('-format is not 8, 16 or 32', 'Give the width in bits.');
  const value = verb === 'wrmem' ? Number(options.required('-value')) : undefined;
  return overSdp(context, undefined, async (sdp, session) => {
    if (value !== undefined) return sdp.writeRegister(address, value, width);
    session.output(`${hex(address, 8)}: ${hex(await sdp.readRegister(address, width), 2 * width)}`);
  });
}

/** Reads and checks the command's file. */
export async function prepareRomCommand(
  protocol: Protocol,
  verb: string,
  options: Options,
  context: ScriptContext,
): Promise<Action> {
  switch (verb) {
    case 'boot':
      return prepareBoot(options, context);
    case 'write':
      return prepareWrite(protocol, options, context);
    case 'jump':
      return prepareJump(protocol, options, context);
    case 'dcd': {
      const file = await readFile(options, context, true);
      return overSdp(context, file, runDcd(programOf(file), options.number('-dcdaddr')));
    }
    case 'status':
      return overSdp(context, undefined, async (sdp, session) => {
        const { status } = await sdp.status();
        session.output(`status ${hex(status, 2)}, HAB ${sdp.hab}`);
      });
    case 'blog':
      return async (session) => session.warn('"blog" is skipped: read the boot log on the serial console');
    default:
      return prepareRegister(verb, options, context);
  }
}
