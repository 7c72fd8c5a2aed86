// Builds that cannot be had in QEMU. The real U-Boot is in test/system.
import { describe, expect, it } from 'vitest';
import { emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { startFastbootFromConsole } from '../../src/shell/autoboot.js';
import { scriptedConsole } from './scripted-console.js';

const limits = { timeoutMs: 10_000 };

/** `fastboot(line)` gives the command's complaint, or undefined if it runs. */
function startOn({ fastboot = () => undefined, bootcmd = 'run distro_bootcmd', prompt = 'Colibri iMX7 # ' }) {
  const { clock, console, print } = scriptedConsole((line) => {
    const replies = { version: '\nU-Boot 2016.11\n', 'printenv bootcmd': `bootcmd=${bootcmd}\n` };
    const reply = replies[line] ?? fastboot(line);
    return `${line}\n${reply === undefined ? '' : reply + prompt}`;
  });
  print(`Hit any key to stop autoboot:  0 \n${prompt}`, 300);
  return startFastbootFromConsole(console, clock, limits);
}

describe('starting fastboot from the console', () => {
  it.each(['fastboot usb 0', 'fastboot 0', 'fastboot'])('finds that a build wants "%s"', async (wanted) => {
    const fastboot = (line) =>
      line === wanted ? undefined : 'fastboot - use USB Fastboot protocol\n\nUsage:\nfastboot\n';
    expect(await startOn({ fastboot })).toBe(wanted);
  });

  it.each([
    ['mmc dev 1; fastboot usb 1', 'run bootcmd'],
    ['if gpio input 5; then fastboot usb 1; else run mmcboot; fi', 'fastboot usb 1'],
    ['run mmcboot || fastboot 1', 'fastboot 1'],
    ['fastboot 1; bootz', 'fastboot 1'],
    ['echo no fastboot here; run fastboot_later', 'fastboot usb 0'],
  ])('with bootcmd "%s" types "%s"', async (bootcmd, command) => {
    expect(await startOn({ bootcmd })).toBe(command);
  });

  it('says that the command is missing', async () => {
    const fastboot = () => "Unknown command 'fastboot' - try 'help'\n";
    await expect(startOn({ fastboot, prompt: '=> ' })).rejects.toMatchObject({ code: 'fastboot-not-built' });
  });

  it("passes on U-Boot's complaint", async () => {
    await expect(startOn({ fastboot: () => 'USB init failed: -19\n' })).rejects.toMatchObject({
      code: 'fastboot-not-started',
      message: expect.stringContaining('USB init failed: -19'),
    });
  });

  it.each([
    ['', 'no U-Boot prompt appeared'],
    ['Starting kernel ...\n', 'started Linux'],
  ])('gives up after %j', async (output, message) => {
    const { clock, console, print, lines } = scriptedConsole();
    print(output);
    await expect(startFastbootFromConsole(console, clock, limits)).rejects.toThrow(message);
    expect(lines).toEqual([]);
  });

  it('leaves a running fastboot running, and starts one that has been left', async () => {
    const clock = new VirtualClock();
    const board = emulateBoard({ clock, start: 'fastboot' });
    await expect(startFastbootFromConsole(board.console, clock, limits)).rejects.toThrow('no U-Boot prompt');
    expect(board.state).toBe('fastboot');
    await board.console.write(Buffer.from('\x03'));
    await expect.poll(() => board.state).toBe('uboot');
    await startFastbootFromConsole(board.console, clock, limits);
    expect(board.state).toBe('fastboot');
  });
});
