// QEMU's i.MX6 sabrelite with a card file, a console on a pseudo-terminal, and a network that only it and we can see.
import fs from 'node:fs';
import { execa } from 'execa';
import { onTestFinished, vi } from 'vitest';
import { systemClock as clock } from '../../../src/core/clock.js';
import { openLink } from '../../../src/shell/link.js';
import { scratch } from '../../support/scratch.js';
import { plugTerminal } from './terminal.js';
import { HOST_ADDRESS } from './uboot-build.js';

/** QEMU has no boot ROM, so the image is put where its header would have had the ROM put it. */
const IMAGE_ADDRESS = '0x177ff400';
const ENTRY_ADDRESS = '0x17800000';
const NETWORK = `ip tuntap add dev tap0 mode tap && ip addr add ${HOST_ADDRESS}/24 dev tap0 && ip link set tap0 up`;
const PATIENCE = { timeout: 120_000, interval: 100 };

/** A quorum of one is content when a write reaches its second child, a bottomless one, and reads from its first. */
function cardDrive(card, deadSector) {
  if (deadSector === undefined) return `file=${card},format=raw`;
  const failure = ['event=write_aio', 'iotype=write', `sector=${deadSector}`].map((each) => `inject-error.0.${each}`);
  const file = ['driver=blkdebug', `image.filename=${card}`, ...failure].map((each) => `children.0.file.${each}`);
  const sink = ['children.1.driver=null-co', `children.1.size=${fs.statSync(card).size}`];
  return ['driver=quorum', 'vote-threshold=1', 'read-pattern=fifo', 'children.0.driver=raw', ...file, ...sink].join();
}

/**
 * Starts `loader` with flashline's serial link already on the console; all of it ends with the test. The card keeps
 * its old data in `deadSector`, and reports no error. `inNetwork` prefixes a command that is to reach the board.
 */
export async function startSabrelite({ loader, card, deadSector }) {
  const path = `${scratch()}/tty`;
  const port = await plugTerminal(path);
  const link = await openLink({ kind: 'serial', path, baud: 115_200, user: 'root', timeoutMs: 240_000 }, { clock });
  const machine = [
    ['-M', 'sabrelite', '-smp', '1', '-m', '1G', '-display', 'none', '-monitor', 'none', '-no-reboot'],
    ['-serial', 'null', '-serial', 'stdio', '-nic', 'tap,ifname=tap0,script=no,downscript=no'],
    ['-drive', `${cardDrive(card, deadSector)},if=none,id=sd`, '-device', 'sd-card,drive=sd'],
    ['-device', `loader,file=${loader},addr=${IMAGE_ADDRESS},force-raw=on`],
    ['-device', `loader,addr=${ENTRY_ADDRESS},cpu-num=0`],
  ].flat();
  const inside = ['sh', '-c', `${NETWORK} && exec qemu-system-arm "$@"`, 'sh', ...machine];
  const qemu = execa('unshare', ['--net', ...inside], { reject: false, buffer: { stdout: false } });
  qemu.stdout.pipe(port.stdin, { end: false });
  port.stdout.pipe(qemu.stdin);
  let isOff = false;
  const powerOff = async () => {
    if (isOff) return;
    isOff = true;
    await link.close();
    qemu.kill();
    await Promise.all([qemu, port.unplug()]);
  };
  onTestFinished(powerOff);

  /** Resolves once the console has shown `text`. */
  const printed = (text) =>
    vi.waitUntil(async () => {
      if (link.log().includes(text)) return true;
      if (qemu.exitCode !== null) throw new Error(`QEMU ended: ${(await qemu).stderr}\n${link.log()}`);
      return false;
    }, PATIENCE);
  // Until QEMU speaks, its process may still be in the host's network.
  const inNetwork = async (program, args, options = {}) => {
    await printed('U-Boot');
    return execa('nsenter', [`--net=/proc/${qemu.pid}/ns/net`, program, ...args], { reject: false, ...options });
  };
  return { link, tty: path, printed, inNetwork, powerOff };
}
