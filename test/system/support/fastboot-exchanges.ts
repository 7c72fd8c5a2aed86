// One list of fastboot exchanges, for a real U-Boot and the emulator alike. Run with an address, it prints the replies.
import { fileURLToPath } from 'node:url';
import { crc32, gzipSync } from 'node:zlib';
import { systemClock } from '../../../src/core/clock.js';
import { openFastbootUdp } from '../../../src/fastboot/udp.js';
import { noise } from '../../support/scratch.js';

export const CARD_BYTES = 16 * 1024 * 1024;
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

/** Text is a command, and bytes are a download. The card is mmc 3. */
const EXCHANGES = [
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

  ...['3:0', '3.0:0', '3.1:0', '3', '3:1', '7:0', 'mmc0', 'mmcsdd1', 'nosuch', ''].map(
    (name) => `getvar:partition-size:${name}`,
  ),
  ...[DATA, 'UCmd:setenv fastboot.a $filesize', 'getvar:a', 'flash:mbr', 'flash:gpt'],
  ...['flash:nosuch', 'flash:bootloader', 'flash:all', 'flash:0x400', 'flash:mmc0boot0', 'flash:3.1:0', 'flash:mmc0'],
  ...[mbr([2048, 2048], [4096, 4], [8192, 4096]), 'flash:mbr'],
  ...['mmcsdd1', 'mmcsdd2', 'mmcsdd4', 'mmcsda1', '3:2', '3:4', '3', '3#nosuch'].map(
    (name) => `getvar:partition-size:${name}`,
  ),
  ...['getvar:partition-type:mmcsdd1', 'getvar:has-slot:mmcsdd1', 'getvar:has-slot:nosuch'],
  ...[DATA, 'flash:mmcsdd2', 'flash:3:3', 'flash:3'],
  // The rest of the last sector comes from the download before.
  ...[noise(700, 2), 'flash:mmcsdd2', 'UCmd:setenv fastboot_partition_alias_root mmcsdd1', 'flash:root'],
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
    'flash:3:0',
    'flash:mmcsdd1',
  ],
  ...[sparse(256, [['raw', 16, DATA]]), 'flash:mmcsdd3'],
  ...[
    sparse(1024, [
      ['fill', 1, words(7)],
      ['raw', 4, DATA],
    ]),
    'flash:mmcsdd2',
  ],
  ...[
    sparse(512, [
      ['fill', 1, words(8)],
      ['skip', 100],
    ]),
    'flash:mmcsdd2',
  ],
  ...[
    sparse(4096, [
      ['skip', 2],
      ['raw', 1, DATA],
      ['crc', 0, words(0)],
    ]),
    'flash:mmcsdd3',
  ],
  ...[sparse(4096, [['raw', 2, DATA]]), 'flash:mmcsdd3', sparse(4096, [['fill', 1]]), 'flash:mmcsdd3'],
  ...[
    sparse(4096, [['unknown', 1]]),
    'flash:mmcsdd3',
    sparse(
      4096,
      [
        ['skip', 4],
        ['raw', 1, DATA],
      ],
      1,
    ),
    'flash:mmcsdd3',
  ],

  ...[
    DATA,
    'UCmd:mmc dev 3',
    'UCmd:mmc dev 3 0',
    'UCmd:mmc dev 3 1',
    'UCmd:mmc dev 7',
    'UCmd:mmc partconf 3 1 1 0',
    'UCmd:mmc dev 3',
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

  ...[`UCmd:gzwrite mmc 3 ${BUFFER} $filesize 100000 900000`, `UCmd:unzip ${BUFFER} ${SPARE}`],
  ...[
    PACKED,
    `UCmd:gzwrite mmc 3 ${BUFFER} $filesize 100000 900000`,
    `UCmd:gzwrite mmc 3 ${BUFFER} $filesize 100000 900001`,
  ],
  ...[`UCmd:gzwrite mmc 3 ${BUFFER} $filesize 100000 fff000`, `UCmd:unzip ${BUFFER} ${SPARE} 100`],
  ...[
    `UCmd:unzip ${BUFFER} ${SPARE}`,
    'UCmd:setenv fastboot.a $filesize',
    'getvar:a',
    `UCmd:mmc write ${SPARE} 5000 80`,
  ],
  ...[BAD_CRC, `UCmd:gzwrite mmc 3 ${BUFFER} $filesize 100000 b00000`, `UCmd:unzip ${BUFFER} ${SPARE}`],
  ...['erase:nosuch', 'erase:mmcsdd3', 'UCmd:mmc erase 6000 400'],
];

/** A line for each exchange: what was sent, and the reply. */
export async function runExchanges(address) {
  const limits = { timeoutMs: 60_000 };
  const client = await openFastbootUdp(address, systemClock, limits);
  const lines = [];
  try {
    for (const [index, step] of EXCHANGES.entries()) {
      if (typeof step !== 'string') {
        await client.download(step);
        continue;
      }
      // Below the client, which would refuse the command that is too long.
      await client.transport.sendCommand(Buffer.from(step), limits);
      let reply;
      do {
        reply = Buffer.from(await client.transport.receive(limits)).toString();
        lines.push(`${index} ${step} -> ${reply}`);
      } while (reply.startsWith('INFO'));
    }
  } finally {
    await client.close();
  }
  return lines;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.log(JSON.stringify(await runExchanges({ host: process.argv[2], port: 5554 })));
}
