// One list of fastboot exchanges, for a real U-Boot and the emulator alike.
// Run with `udp HOST MMC` or `usb PORT MMC`, it prints the replies.
import { fileURLToPath } from 'node:url';
import { crc32, gzipSync } from 'node:zlib';
import { systemClock } from '../../../src/core/clock.js';
import { openFastbootUdp } from '../../../src/fastboot/udp.js';
import { openFastboot } from '../../../src/fastboot/usb.js';
import { buildGpt } from '../../../src/image/tables/gpt.js';
import { openLibusb } from '../../../src/usb/libusb.js';
import { waitForDevice } from '../../../src/usb/watch.js';
import { noise } from '../../support/scratch.js';

const MiB = 2 ** 20;
export const CARD_BYTES = 16 * MiB;
const LIMITS = { timeoutMs: 60_000 };
const CHUNK = { raw: 0xcac1, fill: 0xcac2, skip: 0xcac3, crc: 0xcac4, unknown: 0xcac9 };

const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const crcOf = (bytes) => crc32(bytes).toString(16).padStart(8, '0');

/** An Android sparse image (AOSP libsparse/sparse_format.h). A chunk is `[type, blocks, payload]`. */
export function sparse(blockBytes, chunks, extraBlocks = 0) {
  const blocks = chunks.reduce((sum, [, count]) => sum + count, extraBlocks);
  const header = words(0xed26ff3a, 1, 28 | (12 << 16), blockBytes, blocks, chunks.length, 0);
  const body = chunks.flatMap(([type, count, data = Buffer.alloc(0)]) => [
    words(CHUNK[type], count, 12 + data.length),
    data,
  ]);
  return Buffer.concat([header, ...body]);
}

function mbr(...partitions) {
  const sector = Buffer.alloc(512);
  partitions.forEach(([start, count], index) => {
    words(0, 0x83, start, count).copy(sector, 446 + 16 * index);
  });
  sector.writeUInt16LE(0xaa55, 510);
  return sector;
}

const DATA = noise(4096, 1);
const PACKED = gzipSync(Buffer.concat([DATA, Buffer.alloc(60_000), DATA]));
const BAD_CRC = Buffer.from(PACKED).fill(0, PACKED.length - 8, PACKED.length - 4);
const BUFFER = '12000000';
const SPARE = '13000000';

/** Text is a command, and bytes are a download. `sd` is how the partitions of the card's MBR are named. */
const anyLink = (mmc, sd) => [
  ...[
    'version',
    'max-download-size',
    'downloadsize',
    'serialno',
    'version-baseband',
    'current-slot',
    'is-userspace',
    'nosuch',
    'logical-block-size',
    'bootloader-version',
    'all',
  ].map((name) => `getvar:${name}`),
  ...['getvar', 'nosuch', 'GETVAR:version', 'oem run:version', 'oem console', 'oem partconf:1 1', 'upload'],
  ...['download', 'download:00000000', 'download:07000001', 'getvar:version'],

  ...[
    'UCmd',
    'UCmd:version',
    'UCmd:nosuch',
    'UCmd:false',
    'UCmd:false; true',
    'UCmd:true; false',
    'UCmd:false && true',
    'UCmd:false || true',
  ],
  ...['UCmd:if false; then false; else true; fi', 'UCmd:setenv serial# ABC123', 'getvar:serialno'],
  ...['UCmd:setenv fastboot.foo bar  baz', 'getvar:foo', 'UCmd:setenv fastboot.foo', 'getvar:foo'],
  ...['UCmd:setenv fastboot.a $loadaddr', 'getvar:a', 'UCmd:setexpr fastboot.a 1f + 2', 'getvar:a'],
  ...[`UCmd:setenv a ${'0123456789'.repeat(4)}`, 'UCmd:setenv fastboot.a $a$a', 'getvar:a'],
  ...["UCmd:setenv a 'setenv fastboot.a ran; false'", 'UCmd:run a', 'getvar:a', 'UCmd:run nosuch'],
  // Over UDP this is cut at 64 bytes, and run.
  ...[`UCmd:setenv fastboot.a ${'abcdefghij'.repeat(6)}`, 'getvar:a'],

  ...[`${mmc}:0`, `${mmc}.0:0`, `${mmc}.1:0`, `${mmc}`, `${mmc}:1`, '7:0', 'mmc0', `${sd}1`, 'nosuch', ''].map(
    (name) => `getvar:partition-size:${name}`,
  ),
  ...[DATA, 'UCmd:setenv fastboot.a $filesize', 'getvar:a', 'flash:mbr', 'flash:gpt'],
  ...[
    'flash:nosuch',
    'flash:bootloader',
    'flash:all',
    'flash:0x400',
    'flash:mmc0boot0',
    `flash:${mmc}.1:0`,
    'flash:mmc0',
  ],
  ...[mbr([2048, 2048], [4096, 4], [8192, 4096]), 'flash:mbr'],
  ...[`${sd}1`, `${sd}2`, `${sd}4`, 'mmcsdb1', `${mmc}:2`, `${mmc}:4`, `${mmc}`, `${mmc}#nosuch`].map(
    (name) => `getvar:partition-size:${name}`,
  ),
  ...[`getvar:partition-type:${sd}1`, `getvar:has-slot:${sd}1`, 'getvar:has-slot:nosuch'],
  ...[DATA, `flash:${sd}2`, `flash:${mmc}:3`, `flash:${mmc}`],
  // The rest of the last sector comes from the download before.
  ...[noise(700, 2), `flash:${sd}2`, `UCmd:setenv fastboot_partition_alias_root ${sd}1`, 'flash:root'],
  ...['UCmd:setenv fastboot_raw_partition_a 0x2 0x10', 'getvar:partition-size:a', 'flash:a'],
  ...['UCmd:setenv fastboot_raw_partition_a 100 1', 'flash:a', 'UCmd:setenv fastboot_raw_partition_a 010 2', 'flash:a'],

  ...[
    sparse(512, [
      ['skip', 40],
      ['raw', 8, DATA],
      ['fill', 300, words(0x1234abcd)],
      ['skip', 9],
      ['raw', 8, DATA],
    ]),
    `flash:${mmc}:0`,
    `flash:${sd}1`,
  ],
  ...[sparse(256, [['raw', 16, DATA]]), `flash:${sd}3`],
  ...[
    sparse(1024, [
      ['fill', 1, words(7)],
      ['raw', 4, DATA],
    ]),
    `flash:${sd}2`,
  ],
  ...[
    sparse(512, [
      ['fill', 1, words(8)],
      ['skip', 100],
    ]),
    `flash:${sd}2`,
  ],
  ...[
    sparse(4096, [
      ['skip', 2],
      ['raw', 1, DATA],
      ['crc', 0, words(0)],
    ]),
    `flash:${sd}3`,
  ],
  ...[sparse(4096, [['raw', 2, DATA]]), `flash:${sd}3`, sparse(4096, [['fill', 1]]), `flash:${sd}3`],
  ...[
    sparse(4096, [['unknown', 1]]),
    `flash:${sd}3`,
    sparse(
      4096,
      [
        ['skip', 4],
        ['raw', 1, DATA],
      ],
      1,
    ),
    `flash:${sd}3`,
  ],

  ...[
    DATA,
    `UCmd:mmc dev ${mmc}`,
    `UCmd:mmc dev ${mmc} 0`,
    `UCmd:mmc dev ${mmc} 1`,
    'UCmd:mmc dev 7',
    `UCmd:mmc partconf ${mmc} 1 1 0`,
    `UCmd:mmc dev ${mmc}`,
  ],
  ...[`UCmd:mmc write ${BUFFER} 4000 8`, `UCmd:mmc read ${SPARE} 4000 8`, `UCmd:cmp.b ${BUFFER} ${SPARE} 1000`],
  ...[crcOf(DATA), '00000000', `0x${crcOf(DATA)}`].map((crc) => `UCmd:crc32 -v ${SPARE} 1000 ${crc}`),
  ...[`UCmd:crc32 ${SPARE} 1000 14000000`, 'UCmd:setexpr.l fastboot.a *14000000', 'getvar:a'],
  ...[
    `UCmd:mw.b ${SPARE} 0 10`,
    `UCmd:cmp.b ${BUFFER} ${SPARE} 1000`,
    `UCmd:cp.b ${BUFFER} ${SPARE} 10`,
    `UCmd:cmp.l ${BUFFER} ${SPARE} 400`,
  ],
  ...[
    `UCmd:hash crc32 ${SPARE} 1000`,
    `UCmd:mmc read ${SPARE} 7fff 1`,
    `UCmd:mmc read ${SPARE} 7fff 2`,
    `UCmd:mmc write ${SPARE} 8000 1`,
    'UCmd:mmc read',
  ],

  ...[`UCmd:gzwrite mmc ${mmc} ${BUFFER} $filesize 100000 900000`, `UCmd:unzip ${BUFFER} ${SPARE}`],
  ...[
    PACKED,
    `UCmd:gzwrite mmc ${mmc} ${BUFFER} $filesize 100000 900000`,
    `UCmd:gzwrite mmc ${mmc} ${BUFFER} $filesize 100000 900001`,
  ],
  ...[`UCmd:gzwrite mmc ${mmc} ${BUFFER} $filesize 100000 fff000`, `UCmd:unzip ${BUFFER} ${SPARE} 100`],
  ...[
    `UCmd:unzip ${BUFFER} ${SPARE}`,
    'UCmd:setenv fastboot.a $filesize',
    'getvar:a',
    `UCmd:mmc write ${SPARE} 5000 80`,
  ],
  ...[BAD_CRC, `UCmd:gzwrite mmc ${mmc} ${BUFFER} $filesize 100000 b00000`, `UCmd:unzip ${BUFFER} ${SPARE}`],
  ...['erase:nosuch', `erase:${sd}3`, 'UCmd:mmc erase 6000 400'],
];

/** A GPT's sectors, up to the end of its entries, as fastboot takes them. */
function gpt(...names) {
  const partitions = names.map((name, index) => ({ name, startBytes: (index + 1) * MiB, sizeBytes: MiB }));
  return Buffer.concat(buildGpt({ partitions }, CARD_BYTES).primary.map(({ bytes }) => bytes));
}

function environment(text) {
  const data = Buffer.concat([Buffer.from(text)], 4092);
  return Buffer.concat([words(crc32(data)), data]);
}

/** Runs a line that sets `fastboot.a`, and asks for that. */
const result = (line) => ['UCmd:setenv fastboot.a -', `UCmd:${line}`, 'getvar:a'];

/** What needs lines over 64 bytes, or `ACmd`, or the commands of a later release. */
const usbOnly = (mmc, sd) => [
  ...[DATA, ...['crc32', 'sha256', 'nosuch'].flatMap((kind) => result(`hash ${kind} ${BUFFER} 1000 fastboot.a`))],
  ...[`UCmd:crc32 -v ${BUFFER} 0 00000000`, `UCmd:crc32 ${BUFFER} 4`, `UCmd:crc32 -v ${BUFFER} 1000`],
  ...[`UCmd:mw.l ${SPARE} 12345678 2`, `UCmd:itest.l *${SPARE} == 12345678`, `UCmd:itest.l *${SPARE} == 12345679`],
  ...['UCmd:itest 1 == 1', `UCmd:cmp.b ${BUFFER} ${SPARE} 0`, ...result(`setexpr.l fastboot.a *${SPARE} '&' ffff`)],
  ...[`UCmd:mw.b ${SPARE} 5a 1000`, `UCmd:cmp.b ${SPARE} 13000001 fff`, `UCmd:cmp.b ${SPARE} 13000001 1000`],
  ...result('setenv fastboot.a "${loadaddr}"'),
  ...result('setenv fastboot.a "${nosuch}"'),
  ...result('setenv fastboot.a ${nosuch}'),
  ...result(`setenv fastboot.a ${'x'.repeat(400)}; setenv fastboot.a short`),
  ...['UCmd:setenv stdout nulldev', ...result('setenv fastboot.a $stdout'), 'UCmd:setenv stdout nosuch'],
  ...[...result('setenv fastboot.a $stdout'), 'UCmd:setenv stdout', 'UCmd:setenv stdout serial'],
  ...[`crc32 ${SPARE} 0 ${SPARE}`, `hash crc32 ${SPARE} 8 *${SPARE}`].flatMap((line) => [
    `UCmd:${line}`,
    ...result(`setexpr.l fastboot.a *${SPARE}`),
  ]),
  ...['8', '8001'].flatMap((count) => result(`mmc read ${SPARE} 0 ${count} && setenv fastboot.a read && false`)),

  // A stored environment.
  ...[
    environment('one=1\0two=2\0\0'),
    `UCmd:env import -c ${BUFFER} 1000 one`,
    ...result('setenv fastboot.a $one/$two'),
  ],
  ...[`UCmd:env import -c ${BUFFER} 1000 three`, `UCmd:env import -c ${BUFFER} 800 two`],
  ...['UCmd:env delete -f one', 'UCmd:env delete -f one', ...result('setenv fastboot.a $one/$two')],
  ...[`UCmd:mw.l ${SPARE} 0`, `UCmd:env import -t ${SPARE} 1`],

  // A GPT over an MBR is not seen until `part set`, which hides an MBR until the device is named by its number.
  ...[mbr([2048, 2048]), 'flash:mbr', `getvar:partition-size:${sd}1`, `UCmd:part set mmc ${mmc} efi`],
  ...[`UCmd:mmc dev ${mmc}`, `getvar:partition-size:${sd}1`, `getvar:partition-size:${mmc}:0`],
  ...[`getvar:partition-size:${sd}1`, 'getvar:partition-type:', gpt('boot', 'rootfs'), 'flash:gpt'],
  ...[
    [],
    ['UCmd:mmc rescan'],
    [`UCmd:mmc dev ${mmc}`],
    [`UCmd:part set mmc ${mmc} efi`],
    [`UCmd:mmc dev ${mmc}`],
  ].flatMap((steps) => [...steps, 'getvar:partition-size:rootfs', `getvar:partition-size:${mmc}:1`]),
  ...['start', 'size', 'number'].flatMap((what) =>
    ['rootfs', '2', '3', 'nosuch'].flatMap((name) => result(`part ${what} mmc ${mmc} ${name} fastboot.a`)),
  ),
  ...[DATA, 'flash:rootfs', `flash:${mmc}#boot`, gpt('rootfs', 'boot'), 'flash:gpt', noise(512, 3), 'flash:rootfs'],
  ...['erase:boot', 'getvar:partition-type:rootfs'],

  ...[`UCmd:fuse readm 4 6 ${SPARE}`, 'UCmd:fuse cmp 4 6 0', 'UCmd:fuse prog -y 4 6 12', 'UCmd:fuse prog -y 4 6 21'],

  // An ACmd runs after its own reply and after every later one, until another replaces it or `getvar:all`.
  ...['UCmd:setenv fastboot.a 0', 'ACmd:setexpr fastboot.a ${fastboot.a} + 1', 'getvar:a', 'nosuch', DATA, 'getvar:a'],
  ...['ACmd', 'getvar:a', `ACmd:${'x'.repeat(63)}`, `ACmd:${'x'.repeat(64)}`, 'ACmd:', 'getvar:a', 'getvar:a'],
  ...['ACmd:setexpr fastboot.a ${fastboot.a} + 1', 'getvar:all', 'getvar:a', 'getvar:a'],
  ...[`ACmd:mw.b ${BUFFER} 55 200`, DATA, 'flash:rootfs', 'ACmd:'],
];

/** A line for each exchange: what was sent, and the reply. */
async function runExchanges(client, mmc, link) {
  const sd = `mmcsd${'abcd'[mmc]}`;
  const steps = [...anyLink(mmc, sd), ...(link === 'usb' ? usbOnly(mmc, sd) : [])];
  const lines = [];
  try {
    for (const [index, step] of steps.entries()) {
      if (typeof step !== 'string') {
        await client.download(step);
        continue;
      }
      // Below the client, which would refuse the command that is too long.
      await client.transport.sendCommand(Buffer.from(step), LIMITS);
      let reply;
      do {
        reply = Buffer.from(await client.transport.receive(LIMITS)).toString();
        lines.push(`${index} ${step} -> ${reply}`);
      } while (reply.startsWith('INFO'));
    }
  } finally {
    await client.close();
  }
  return lines;
}

export async function exchangeOverUdp(address, mmc) {
  return runExchanges(await openFastbootUdp(address, systemClock, LIMITS), mmc, 'udp');
}

export async function exchangeOverUsb(bus, port, mmc) {
  const device = await waitForDevice(bus, port, () => true, LIMITS);
  return runExchanges(await openFastboot(bus, device), mmc, 'usb');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [link, place, mmc] = process.argv.slice(2);
  const lines =
    link === 'usb'
      ? await exchangeOverUsb(await openLibusb(), place, Number(mmc))
      : await exchangeOverUdp({ host: place, port: 5554 }, Number(mmc));
  process.stdout.write(JSON.stringify(lines), () => process.exit());
}
