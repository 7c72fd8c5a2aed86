// What every kind of link must do, whatever lies between flashline and the shell.
import { expect, it } from 'vitest';
import { noise } from '../../support/scratch.js';

const AWKWARD = [
  '',
  'a b',
  "it's",
  '"$HOME"',
  '$(exit 9)',
  '`id`',
  '; exit',
  '*',
  '~',
  '\\n',
  'two\nlines\n',
  'é\t\x03\x04\x1b\r',
];

/** `board()` gives `{ shell, dir }`, where `dir` is an empty folder on the board. */
export function itBehavesAsAShell(board, fileBytes = 70_000) {
  it('keeps exit statuses, stdout and stderr apart', async () => {
    const [both, missing, none] = await board().shell.runAll([
      ['sh', '-c', 'printf "out\\r\\n\\n"; printf err >&2; exit 3'],
      ['no-such-program'],
      ['cat'],
    ]);
    expect(both).toEqual({ exitStatus: 3, stdout: 'out\r\n\n', stderr: 'err' });
    expect(missing.exitStatus).toBe(127);
    expect(none).toEqual({ exitStatus: 0, stdout: '', stderr: '' });
  });

  it('passes any argument as text, also one longer than a terminal line', async () => {
    for (const words of [AWKWARD, [noise(2500).toString('hex'), ...AWKWARD]]) {
      const { stdout } = await board().shell.run(['printf', '[%s]', ...words]);
      expect(stdout).toBe(words.map((word) => `[${word}]`).join(''));
    }
  });

  it('moves files, whole and in part', async () => {
    const { shell, dir } = board();
    const path = `${dir}/it's a file`;
    for (const bytes of [Buffer.alloc(0), Buffer.alloc(fileBytes, '\r\n\0'), noise(fileBytes)]) {
      await shell.upload(path, bytes);
      expect(bytes.equals(await shell.download(path))).toBe(true);
    }
    for (const [offset, length] of [
      [0, 0],
      [7, 300],
      [3, 65_536],
      [fileBytes - 5, 100],
      [fileBytes + 5, 1],
    ]) {
      const part = await shell.download(path, { offset, length });
      expect(
        noise(fileBytes)
          .subarray(offset, offset + length)
          .equals(part),
        `${offset}+${length}`,
      ).toBe(true);
    }
  });

  it('repeats a file on the board', async () => {
    const { shell, dir } = board();
    await Promise.all([shell.upload(`${dir}/a`, Buffer.from('a')), shell.upload(`${dir}/b c`, Buffer.from('bc'))]);
    await shell.concatenate(`${dir}/all`, [`${dir}/a`, ...Array(450).fill(`${dir}/b c`), `${dir}/a`]);
    expect(Buffer.from(await shell.download(`${dir}/all`)).toString()).toBe(`a${'bc'.repeat(450)}a`);
  });

  it('names a file that cannot be read or written', async () => {
    const { shell, dir } = board();
    const path = `${dir}/nowhere/file`;
    for (const call of [
      () => shell.download(path),
      () => shell.download(path, { offset: 1, length: 1 }),
      () => shell.upload(path, noise(10)),
      () => shell.concatenate(`${dir}/all`, [path]),
    ]) {
      await expect(call()).rejects.toMatchObject({ code: 'shell-transfer', message: expect.stringContaining(path) });
    }
  });

  it('waits for background programs, and kills them', async () => {
    const { shell } = board();
    const endless = await shell.start(['sleep', '600']);
    const brief = await shell.start(['sh', '-c', 'echo out; echo err >&2; exit 4']);
    expect(await brief.wait()).toEqual({ exitStatus: 4, stdout: 'out\n', stderr: 'err\n' });
    expect(await endless.wait({ timeoutMs: 0 })).toBeUndefined();
    expect((await endless.kill()).exitStatus).toBe(143);
    expect((await brief.kill()).exitStatus).toBe(4);
    expect((await (await shell.start(['no-such-program'])).wait()).exitStatus).toBe(127);
  });

  it('stops a program that overruns or is interrupted, and goes on', async () => {
    const { shell, dir } = board();
    const endless = (name) => ['sh', '-c', `echo $$ >${dir}/${name}; exec sleep 600`];
    await expect(shell.run(endless('late'), { timeoutMs: 500 })).rejects.toMatchObject({ code: 'shell-timeout' });
    await expect(shell.run(endless('cut'), { signal: AbortSignal.timeout(500) })).rejects.toThrow(/abort/);
    const stillAsleep = `for p in $(cat ${dir}/late ${dir}/cut); do cat /proc/$p/cmdline; done`;
    await expect.poll(async () => (await shell.run(['sh', '-c', stillAsleep])).stdout, { timeout: 20_000 }).toBe('');
  });
}
