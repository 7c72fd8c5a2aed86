// What is refused, and what is accepted, before any board is touched.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseUuuArguments } from '../../src/cli/options/uuu-arguments.js';
import { BUILT_INS, builtInText } from '../../src/compat/uuu/built-ins.js';
import { fillParameters } from '../../src/compat/uuu/parameters.js';
import { parseScript } from '../../src/compat/uuu/script.js';
import { InputError } from '../../src/core/errors.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { PermanentGuard } from '../../src/uboot/permanent.js';
import { flashline } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { disk, prepare, script } from './support.js';

const FILES = { 'a.bin': noise(1024), 'a.tar': noise(1024), 'u-boot.imx': sampleLoader('imx6q'), 'disk.wic': disk() };
const check = (lines, ...flags) => prepare([...flags, 's'], { ...FILES, s: script(...lines, 'FB: done') });

describe('a script', () => {
  const text = script('# café', 'fb[-t 5000]: UCmd echo "a  b"', 'FB: Done');

  it.each([
    ['a byte-order mark', `\ufeff${text}`],
    ['CRLF', text.replaceAll('\n', '\r\n')],
    ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['a blank first line', `\n${text}`],
    ['no-break spaces', text.replace(' UCmd echo ', '\u00a0UCmd\u00a0echo\u00a0')],
    ['no version', text.replace('uuu_version 1.2.39', '')],
  ])('is the same with %s', async (_, content) => {
    const { program } = await prepare(['s'], { s: content });
    expect(program.lists.get('FB').map((step) => step.text)).toEqual(['fb[-t 5000]: UCmd echo "a  b"', 'FB: Done']);
  });

  it.each([
    ['FBK: ucmd ls', 'uuu-unsupported'],
    ['CFG: FBK: -vid 1 -pid 2', 'uuu-unsupported'],
    ['FB: download -f http://127.0.0.1/a.bin', 'uuu-unsupported'],
    ['FB: download -f a.tar/Image', 'uuu-unsupported'],
    ['FB: update-super super', 'uuu-unsupported'],
    ['FASTBOOT: ucmd version', 'script-invalid'],
    ['ucmd version', 'script-invalid'],
    ['FB: flsh all a.bin', 'script-invalid'],
    ['FB: flash all', 'script-invalid'],
    ['FB: download -f a.bin # kernel', 'script-invalid'],
    ['FB: write -f a.bin -seek 100', 'script-invalid'],
    ['SDP: write -f a.bin -addr 0x1234567890', 'script-invalid'],
    ['SDP: write -f u-boot.imx -ivt 1', 'script-invalid'],
    ['CFG: SDP: -chip MX99 -vid 1 -pid 2', 'script-invalid'],
    ['FB: flash 2 a.bin', 'target-unsafe'],
    ['FB: flash 0x401 a.bin', 'target-unsafe'],
    ['FB: erase 0x0', 'target-unsafe'],
    ['FB: flash all missing.bin', 'file-missing'],
    ['SDPV: write -f missing.bin', 'file-missing'],
    ['SDP: boot -f a.bin', 'loader-invalid'],
    ['FB: flash -scanterm bootloader disk.wic', 'loader-invalid'],
    ['FB: sh true', 'consent-needed'],
    ['FB: if a == b then < true', 'consent-needed'],
    ['FB: upload -f ../out.bin', 'consent-needed'],
    ['FB: write -f a.bin -format "fuse prog -y 0 0 @off"', 'consent-needed'],
  ])('with "%s" is refused by line', async (line, code) => {
    const message = expect.stringMatching(/^s:3: /);
    await expect(check(['FB: ucmd version', line])).rejects.toMatchObject({ code, message, exitStatus: 2 });
  });

  it.each([
    [script('# nothing'), /would do nothing/],
    [script('FB: delay 5', 'FB: done', 'FB: ucmd version'), /would do nothing/],
    [script('FB: ucmd version'), /never finish/],
  ])('that cannot do its job is refused: %j', (content, message) =>
    expect(prepare(['s'], { s: content })).rejects.toThrow(message),
  );

  it('gives a script or our own error, however it is damaged', () => {
    const sound = `${builtInText(BUILT_INS[2])}\nCFG: FB: -vid 1 -pid 2\nFB: if @A@ == b then @ ucmd @B@`;
    const junk = fc.oneof(fc.string(), fc.constantFrom('"', '[', ':', ' -f', ' constructor ', '@__proto__@', '\n'));
    fc.assert(
      fc.property(fc.nat(sound.length), fc.nat(40), junk, (at, cut, put) => {
        const damaged = sound.slice(0, at) + put + sound.slice(at + cut);
        try {
          expect(parseScript(fillParameters(damaged, 's', ['x']), 's', { variables: {}, warn() {} }).lines).not.toEqual(
            [],
          );
        } catch (error) {
          expect(error).toBeInstanceOf(InputError);
        }
      }),
      { numRuns: 300 },
    );
  });
});

describe('a permanent command', () => {
  it.each([
    'fuse prog -y 4 2 1',
    'echo a;fuse prog -y 4 2 1',
    'true && "fuse" \'prog\' 4 2 1',
    'fus prog 4 2 1',
    'setenv burn fuse prog -y 4 2 1',
    'setenv a fuse; setenv b prog; $a $b 4 2 1',
    'if true; then mmc hwpartition user enh 0 100 complete; fi',
    'mmc rst 0 1',
    'mmc bkops-enable 0',
    'mmc rpmb key 0x1000',
    'ahab_close',
    'oem run:fuse prog 0 6 2',
  ])('is found in: %s', (line) => {
    expect(() => new PermanentGuard(false).check(line)).toThrow(/for ever/);
    expect(() => new PermanentGuard(true).check(line)).not.toThrow();
  });

  it.each(['fuse read 4 2', 'mmc hwpartition user enh 0 100 check', 'mmc rescan', 'mmc rpmb counter', 'ahab_status'])(
    'is not found in: %s',
    (line) => expect(() => new PermanentGuard(false).check(line)).not.toThrow(),
  );

  it('is found across lines, in the value of @NAME@, and in a script that U-Boot is to run', async () => {
    const refusal = { code: 'consent-needed' };
    await expect(check(['FB: ucmd setenv a fuse', 'FB: ucmd $a prog 0 0 1'])).rejects.toMatchObject(refusal);
    await expect(check(['FB: @ ucmd @X@ 0 0 1'], '-e', 'X=fuse prog')).rejects.toMatchObject(refusal);
    const files = {
      'a.scr': 'echo\nfuse prog 0 0 1\n',
      s: script('FB: download -f a.scr', 'FB: ucmd source', 'FB: done'),
    };
    await expect(prepare(['s'], files)).rejects.toMatchObject(refusal);
  });
});

describe('the command line', () => {
  it.each([
    [['FB:', 'ucmd', 'crc32', '-v', '0', '1'], 'FB: ucmd crc32 -v 0 1'],
    [['-v', 'FB: ucmd a; b'], 'FB: ucmd a; b'],
    [['FB:', 'ucmd', 'a; b', '--allow-fuses'], 'FB: ucmd a; b'],
    [['FB:', 'ucmd', 'setenv', 'x', 'a; b'], 'FB: ucmd setenv x "a; b"'],
    [['FB:', 'download', '-f', 'my file'], 'FB: download -f "my file"'],
  ])('%j is one command', (words, line) => expect(parseUuuArguments(words).task).toEqual({ kind: 'command', line }));

  it.each([
    [['-s'], 'uuu-unsupported'],
    [['-b', 'qspi', 'u-boot.imx'], 'uuu-unsupported'],
    [['-b', 'emmc'], 'usage'],
    [['-b', 'emmc-all', 'u-boot.imx'], 'usage'],
    [['-b', 'spl', 'u-boot.imx', 'a.bin'], 'usage'],
    [['-b', 'emmc_all', 'u-boot.imx'], 'script-invalid'],
    [['-m', 'left', 'u-boot.imx'], 'usage'],
    [['-t'], 'usage'],
    [['a.bin'], 'loader-invalid'],
    [['.'], 'file-missing'],
  ])('%j is refused', (words, code) => expect(prepare(words, FILES)).rejects.toMatchObject({ code, exitStatus: 2 }));

  it('fills parameters in the order of their first use, with defaults', () => {
    const text = '# @_b [_a] | second\nFB: flash x_a _a\nFB: flash y _b';
    expect(fillParameters(text, 's', ['my.wic.zst'])).toMatch(/x_a my.wic.zst\/\*\nFB: flash y my.wic.zst\/\*$/);
    expect(fillParameters(text, 's', ['a b', '$&'])).toMatch(/x_a "a b"\nFB: flash y "\$&"$/);
  });

  it('gives a refusal as JSON, with status 2', async () => {
    const cwd = scratch({ 'uuu.auto': script('FBK: ucmd ls') });
    const { stdout, exitCode } = await flashline(['uuu', '-V', '.', '--json'], { cwd });
    expect([exitCode, JSON.parse(stdout).error.message]).toEqual([2, expect.stringMatching(/^uuu.auto:2: FBK/)]);
  });
});
