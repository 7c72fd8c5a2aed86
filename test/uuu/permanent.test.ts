// Vendors' permanent commands, wherever they stand in a line.
import { expect, it } from 'vitest';
import { prepareVerbs } from '../../src/compat/fastboot/verbs.js';
import { PermanentGuard } from '../../src/uboot/permanent.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const find = (line) => new PermanentGuard(false).find(line);

it.each([
  'fiohab_close',
  'fioh',
  'fuse.l prog -y 0 6 2',
  'ahab_sec_fuse_prog 0x80000000',
  'mfgr_fuse',
  'updt_fuse -y',
  'pf0100_otp_prog',
  'mmc bootpart-resize 0 4 4',
  'mmc rp k 0x1000',
  'nand scrub.chip -y',
  'stm32key close -y',
  'trustfence jtag lock_key',
  'hwid prog_manuf -y 1',
  'imxotp blow --force 22 1',
])('finds %s', (command) => {
  const places = ['UCmd:@', 'if @; then true; fi', 'true;@', 'true&&@', 'false||@', 'setenv a "@"; run a', "x='@'"];
  for (const place of places) expect(find(place.replace('@', command)), place).toBeDefined();
});

it.each(['for verb in prog; do fuse $verb 0 6 2; done', 'sete a fuse; $a prog 0 6 2', 'fuse \\\nprog 0 6 2'])(
  'puts together %j',
  (text) => expect(find(text)).toBe('fuse prog'),
);

it.each([
  'if hab_status; then echo update; fi',
  'trustfence status',
  'nand erase.chip',
  'mmc bootbus 0 2 1 2',
  'fuse override 0 6 2',
  'fatload mmc 0 $loadaddr mfgr.img',
])('lets %s pass', (line) => expect(find(line)).toBeUndefined());

it('refuses a script and a fastboot command that close the chip', async () => {
  const cwd = scratch({
    'close.uuu': 'uuu_version 1.2.39\nFB: ucmd if fiohab_close; then echo closed; fi\nFB: done\n',
  });
  const { stdout } = await flashline(['uuu', '--json', '-dry', 'close.uuu'], { cwd });
  expect(JSON.parse(stdout).error.code).toBe('consent-needed');
  await expect(prepareVerbs(['oem', 'run:fiohab_close'], {}, false)).rejects.toMatchObject({ code: 'consent-needed' });
});
