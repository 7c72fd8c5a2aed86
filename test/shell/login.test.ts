// What is typed at a booting board, and when. Real shells are in test/system.
import { describe, expect, it } from 'vitest';
import { ConsoleLink } from '../../src/shell/serial.js';
import { scriptedConsole } from './scripted-console.js';

const UBOOT = '\nU-Boot 2023.01 (Jan 01 2023)\n';

/** `answer` plays the board up to its shell, where an agent that starts and then says nothing takes over. */
function board(answer, spec = {}) {
  let id;
  const scripted = scriptedConsole((line) => {
    const loaded = /^sh -c .*"<(\w+)"/.exec(line)?.[1];
    id ??= loaded;
    if (id === undefined) return answer?.(line);
    return loaded ? `<${id} send>\n` : line.startsWith('#esac; done') ? `<${id} ready>\n` : '';
  });
  const serial = { kind: 'serial', path: 'tty', baud: 115_200, user: 'root', timeoutMs: 60_000, ...spec };
  const link = new ConsoleLink(scripted.console, serial, scripted.clock, async () => {});
  const typed = () => scripted.lines.slice(0, scripted.lines.findIndex((line) => line.startsWith('sh -c')) >>> 0);
  return { ...scripted, link, typed };
}

describe('following a boot', () => {
  it('types nothing while U-Boot pauses and counts down', async () => {
    const { link, print, typed } = board((line) => (line === 'root' ? '\n# ' : ''));
    print(`=> fastboot usb 0\nresetting ...\n${UBOOT}Net:   `);
    print('FEC\nHit any key to stop autoboot:  3 ', 6000);
    print('\nStarting kernel ...\n', 9000);
    print('\nbuildroot login: ', 10_000);
    await link.connect();
    expect(typed()).toEqual(['root']);
    expect(link.log()).toContain('resetting ...\n\nU-Boot 2023.01');
  });

  it('lets U-Boot go on if its own Enter stopped the countdown', async () => {
    const { link, print, typed } = board((line) => (line === 'boot' ? 'Starting kernel ...\n# ' : ''));
    print(`${UBOOT}Hit any key to stop autoboot:  0 \nColibri iMX7 # `, 2000);
    await link.connect();
    expect(typed()).toEqual(['', 'boot']);
  });

  it.each([
    ['a failed boot', `${UBOOT}Hit any key to stop autoboot:  0 \nBad Linux ARM zImage magic!\n=> `],
    ['no autoboot', `${UBOOT}Colibri iMX7 # `],
  ])('reports %s without booting the board by hand', async (_, output) => {
    const { link, print, lines } = board();
    print(output);
    await expect(link.connect()).rejects.toMatchObject({ code: 'boot-stopped' });
    expect(lines).toEqual([]);
  });

  it.each([
    ['silence', '', 'wiring'],
    ['a wrong baud rate', '\xf8\x80\xfe\x98\xe6'.repeat(20), '115200 baud'],
    ['a panic', 'Starting kernel ...\nKernel panic - not syncing: VFS\n', 'panicked'],
    ['no login', 'Starting kernel ...\nStarting network: OK\n', 'starts a login'],
  ])('explains %s', async (_, output, hint) => {
    const { link, print } = board();
    print(output);
    await expect(link.connect()).rejects.toMatchObject({
      code: 'shell-no-answer',
      hint: expect.stringContaining(hint),
    });
  });

  it('stops on request', async () => {
    const { link, clock } = board();
    const stop = new AbortController();
    clock.after(700, () => stop.abort(new Error('stopped')));
    await expect(link.connect(stop.signal)).rejects.toThrow('stopped');
  });
});

describe('logging in', () => {
  it.each(['[    9.000001] fec: link is up\n', 'fec: link is up\n'])(
    'is not put off by %j after each prompt',
    async (message) => {
      const replies = { root: `\nPassword: ${message}`, pw: `\nLast login: Thu Jan  1\n~# ${message}`, '': '\n~# ' };
      const { link, print, typed } = board((line) => replies[line], { password: 'pw' });
      print(`imx login: ${message}`);
      await link.connect();
      expect(typed().filter(Boolean)).toEqual(['root', 'pw']);
    },
  );

  it('never gives the password for a name that it did not type', async () => {
    const replies = { '': '\nLogin incorrect\nimx login: ', root: '\nPassword: ', pw: '\n# ' };
    const { link, print, typed } = board((line) => replies[line], { password: 'pw' });
    print('imx login: noise\nPassword: ');
    await link.connect();
    expect(typed()).toEqual(['', 'root', 'pw']);
  });

  it('asks for a password that the recipe lacks', async () => {
    const { link, print } = board((line) => (line === 'root' ? '\nPassword: ' : '\nLogin incorrect\nimx login: '));
    print('imx login: ');
    await expect(link.connect()).rejects.toMatchObject({
      code: 'shell-login',
      hint: expect.stringContaining('set shell.password'),
    });
  });

  it('waits out an automatic login, and activates a console that asks for Enter', async () => {
    const automatic = board();
    automatic.print('imx login: root (automatic login)\n');
    automatic.print('root@imx:~# ', 900);
    await automatic.link.connect();
    expect(automatic.typed()).toEqual([]);

    const asking = board(() => '\n/ # ');
    asking.print('Please press Enter to activate this console. ');
    await asking.link.connect();
    expect(asking.typed()).toEqual(['']);
  });
});

it('tells a board that has died from a program that is slow, and quotes its last words', async () => {
  const { link, print } = board();
  print('# ');
  const shell = await link.connect();
  print('Kernel panic - not syncing: Fatal exception\n');
  await expect(shell.run(['aplay'])).rejects.toMatchObject({
    code: 'shell-lost',
    message: expect.stringContaining('Fatal exception'),
  });
});

it('ends a call that is still waiting when the link is closed', async () => {
  const { link, print, clock } = board();
  print('# ');
  const running = (await link.connect()).run(['aplay'], { timeoutMs: 600_000 });
  clock.after(1000, () => link.close());
  await expect(running).rejects.toThrow('tty has been closed');
});
