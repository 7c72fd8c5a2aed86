import { crc32, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { GiB, MiB } from '../../src/core/bytes.js';
import { noise } from '../support/scratch.js';
import { fastbootBoard, mbr, sparse, x } from './host.js';

const DATA = noise(1000);

/** What `line` leaves in the variable `r`, or false if it fails. */
async function result(line, options = {}) {
  const { ask, download, run } = await fastbootBoard({ chipId: '0123456789abcdef', ...options });
  await download(Buffer.from('123456789'));
  if (!(await run(line))) return false;
  await run('setenv fastboot.r "<${r}>"');
  return (await ask('getvar:r')).slice(5, -1);
}

describe('the command line', () => {
  it.each([
    ['false; setenv r a', 'a'],
    ['setenv r a; false', false],
    ['false && setenv r a || setenv r b', 'b'],
    ['if env exists nosuch; then ; elif test 10 -gt 9; then setenv r b; else setenv r c; fi;', 'b'],
    ['setenv a 1; setenv r \'${a};\' "${a}  $a" \\$a # comment', '${a}; 1  1 $a'],
    ["setenv s 'setenv r ${filesize}'; run s", '9'],
    ['n=4; setexpr r $n * 8', '20'],
    ['setenv serial# 7; setenv r "${serial#}"', '7'],
    ['if true; then setenv r a', false],
    ['nosuch', false],
    ['crc32 -v 12000000 9 cbf43926', ''],
    ['crc32 -v 12000000 9 cbf43927', false],
    ['crc32 -v 12000000 9 0xcbf43926', false],
    ['crc32 12000000 9 13000000; setexpr.l r *13000000', '2639f4cb'],
    ['mw.b 13000000 31 1; cmp.b 12000000 13000000 1 && itest.b *12000001 == 32', ''],
    ['cmp.b 12000000 12000001 1', false],
    ['cp.l 021bc420 13000000 1; setexpr r *13000000', '1234567'],
    ['setenv r a; env export -c 13000000; setenv r; env import -c 13000000 2000 r', 'a'],
    ['env import -c 12000000 2000', false],
    ['mmc partconf 0 1 7 0; mmc partconf 0 r', '7'],
    ['mmc dev 1', false],
    ['mmc read 12000000 747fff 2', false],
    ['fuse prog -y 4 2 f0; fuse prog -y 4 2 0f; fuse cmp 4 2 0', ''],
    ['fuse prog -y 4 2 f0; fuse prog -y 4 2 0f; mw.l 021bc004 400; fuse cmp 4 2 255 && setexpr r *021bc620', 'ff'],
  ])('%s', async (line, expected) => {
    expect(await result(line)).toBe(expected);
  });

  it.each([
    [{ hash: true }, 'hash crc32 12000000 9 r', 'cbf43926'],
    [{ crc32Order: 'little' }, 'crc32 12000000 9 13000000; setexpr r *13000000', 'cbf43926'],
    [{ crc32Verify: false }, 'crc32 -v 12000000 9 cbf43926', false],
    [{ cmp: false }, 'cmp.b 12000000 12000000 1', false],
    [{ mmcReg: true }, 'mmc reg read extcsd 181 r', '0'],
    [{ mtdParts: [{ name: 'ubi', offset: 0, bytes: 512 }] }, 'nand info && nand read 12000000 ubi 200', ''],
  ])('follows the build: %o', async (features, line, expected) => {
    expect(await result(line, { features })).toBe(expected);
  });

  it('takes && for an argument without hush, and fails if any command does', async () => {
    const { ask, run } = await fastbootBoard({ features: { hush: false } });
    expect(await run('nosuch; setenv fastboot.r a && version')).toBe(false);
    expect(await ask('getvar:r')).toBe('OKAYa && version');
  });

  it.each(['crc32 0 4', 'mw.b 4fffffff 0 1', 'fuse prog 4 2 1', "setenv a 'run a'; run a"])(
    'hangs on %s',
    async (line) => {
      const { board, run } = await fastbootBoard();
      await expect(run(line)).rejects.toMatchObject({ code: 'usb-timeout' });
      expect([board.state, board.violations.length]).toEqual(['hung', 1]);
    },
  );
});

describe('gzwrite and unzip', () => {
  it('write at a byte offset, which wraps at 4 GiB on a 32-bit chip, and pad with zeros', async () => {
    const { download, read, run } = await fastbootBoard({ storage: { bytes: 8 * GiB } });
    await download(gzipSync(DATA));
    expect(await run(`gzwrite mmc 0 12000000 $filesize 100000 ${x(4 * GiB + MiB)}`)).toBe(true);
    expect(read(MiB, 1024)).toEqual(Buffer.concat([DATA], 1024));
    expect(await run('gzwrite mmc 0 12000000 $filesize 100000 100')).toBe(false);
    expect(await run(`unzip 12000000 13000000 && crc32 -v 13000000 $filesize ${x(crc32(DATA))}`)).toBe(true);
  });

  it('report a wrong CRC only after writing, and a write error not at all', async () => {
    const { board, download, read, run } = await fastbootBoard({ timing: true });
    const member = gzipSync(DATA);
    await download(Buffer.from(member).fill(0, member.length - 8, member.length - 4));
    expect(await run('gzwrite mmc 0 12000000 $filesize')).toBe(false);
    expect(read(0, 1000)).toEqual(DATA);
    board.faults.add({ kind: 'write-error' });
    await download(member);
    expect(await run('gzwrite mmc 0 12000000 $filesize')).toBe(true);
    expect(board.emmc.journal).toHaveLength(1);
  });
});

describe('any input', () => {
  /** The board answers or hangs, as a real one would. The emulator itself must not throw. */
  const survives = (asking) =>
    asking.then(
      (reply) => expect(reply).toMatch(/^(OKAY|FAIL|DATA)/),
      (error) => expect(error.code).toMatch(/^usb-(timeout|disconnected)$/),
    );
  const small = { storage: { bytes: MiB }, features: { hash: true, mmcReg: true } };

  it('as a command line', async () => {
    const names =
      'mmc read write erase dev partconf crc32 -v hash cmp.b cp md.q mw setexpr itest test env import export';
    const rest = `-c gzwrite unzip fuse prog -y part start load if then else fi ; && || ' " \\ \${ } $a 0 1 200 12000000 *0`;
    const word = fc.oneof(fc.constantFrom(...`${names} ${rest}`.split(' ')), fc.string({ maxLength: 4 }));
    const property = fc.asyncProperty(fc.array(word, { maxLength: 8 }), fc.boolean(), async (words, hush) => {
      const { ask } = await fastbootBoard({ ...small, features: { ...small.features, hush } });
      await survives(ask(`UCmd:${words.join(' ')}`));
    });
    await fc.assert(property, { numRuns: 200 });
  });

  it('as a damaged sparse image, gzip member or partition table', async () => {
    const cases = [
      [sparse([{ skip: 1 }, noise(512), { fill: 7, blocks: 2 }]), 'flash:mmc0'],
      [gzipSync(Buffer.alloc(5000)), 'UCmd:gzwrite mmc 0 12000000 $filesize'],
      [mbr([0x05, 0, 10], [0x05, 0, 10]), 'UCmd:mmc write 12000000 0 1; part size mmc 0 5'],
    ];
    const edits = fc.array(fc.tuple(fc.integer({ min: -66, max: 60 }), fc.nat(255)), { maxLength: 3 });
    const property = fc.asyncProperty(
      fc.constantFrom(...cases),
      edits,
      fc.nat(9),
      async ([valid, command], list, cut) => {
        const data = Buffer.from(valid.subarray(0, valid.length - cut));
        for (const [at, value] of list) data[(at + data.length) % data.length] = value;
        const { ask, download } = await fastbootBoard(small);
        await download(data);
        await survives(ask(command));
      },
    );
    await fc.assert(property, { numRuns: 150 });
  });
});
