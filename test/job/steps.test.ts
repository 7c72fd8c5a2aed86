// A recipe's steps, on an emulated board and with real programs of this computer.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { drawPlan, planDocument } from '../../src/cli/views/plan.js';
import { boardOptionsFor, surroundingsOf } from '../../src/emulation/boards.js';
import { checkExpected, readMeasurement } from '../../src/job/steps/judge.js';
import { filesOfSteps } from '../../src/recipe/steps-section.js';
import { openRecords } from '../../src/records/store.js';
import { scratch } from '../support/scratch.js';
import { stageOf, workbench } from '../support/workbench.js';
import { BOOTLOADER, MiB, productPlan } from './product.js';

const CONSENT = { allowFuses: true };
const identity = {
  serial: { prefix: 'SN', digits: 4, first: 1, count: 99 },
  mac: { first: '02:11:22:33:44:55', count: 99 },
};
const sh = (script, ...args) => ['sh', '-c', script, 'sh', ...args];
const statuses = ({ steps }) => steps.map(({ name, status }) => `${name} ${status}`);
const sent = (board, text) => board.commands.filter((command) => command.includes(text)).length;

function planFor(steps, { sections, files, ...options } = {}) {
  return productPlan({ write: [BOOTLOADER], shell: { serial: '/dev/ttyUSB0' }, steps, ...sections }, files, options);
}

async function flash(steps, { board: boardOptions, unit, ...options } = {}) {
  const plan = await planFor(steps, options);
  const bench = workbench({ ...boardOptionsFor(plan), ...boardOptions });
  const dir = scratch();
  const records = plan.identity && (await openRecords(`${dir}/records.db`, { spoolDir: `${dir}/spool` }));
  onTestFinished(() => records?.close());
  const again = () => bench.run(plan, { ...surroundingsOf(bench.board, []), records, ...unit });
  return { ...bench, plan, again, ...(await again()) };
}

describe('a unit with every kind of step', () => {
  const environment = { from: 'env.txt', set: { ethaddr: '${unit.mac}' } };
  const write = [BOOTLOADER, { name: 'environment', environment, offset: '768KiB', size: '8KiB' }];
  const options = { sections: { identity, write }, files: { 'env.txt': 'a=b\n' } };
  const steps = [
    { name: 'led', when: 'last', ask: 'Is the LED of ${unit.serial} green?' },
    { name: 'key', put: '${unit.dir}/key', to: '/data/key', mode: '0640' },
    { name: 'listed', run: ['ls', '-l', '/data/key'], expect: '-rw-r-----' },
    { name: 'ethernet', run: ['cat', '/sys/class/net/eth0/address'], expect: '${unit.mac}' },
    { name: 'heat', run: ['cat', '/sys/class/thermal/thermal_zone0/temp'], measure: { unit: 'm°C', max: 80_000 } },
    { name: 'emmc', uboot: 'mmc info', measure: { after: 'Rd Block Len:', min: 512 } },
    {
      name: 'issue',
      when: 'before-write',
      host: sh('echo "secret-$1" >"$2/key"; ls -ld "$2"', '${unit.serial}', '${unit.dir}'),
    },
  ];

  it('runs them in order, records them, and leaves no key behind', async () => {
    const questions = [];
    const ask = async (question) => questions.push(question) > 0;
    const { result, record, attachments, plan } = await flash(steps, { ...options, unit: { ask } });
    expect(result.error).toBeUndefined();
    expect(statuses(result).join()).toBe('issue pass,emmc pass,key pass,listed pass,ethernet pass,heat pass,led pass');
    expect([stageOf(result, 'steps').status, result.partial]).toEqual(['pass', undefined]);
    expect(questions).toEqual(['Is the LED of SN0001 green?']);
    expect(record.details.steps).toEqual(result.steps);
    expect(record.measurements).toEqual([
      { name: 'emmc', unit: '', value: 512, min: 512 },
      { name: 'heat', unit: 'm°C', value: 45_000, max: 80_000 },
    ]);
    expect(result.steps[2].sha256).toBe(createHash('sha256').update('secret-SN0001\n').digest('hex'));
    const [, mode, dir] = /^(\S{10}).* (\/\S+)$/.exec(result.steps[0].output);
    expect([mode, fs.existsSync(dir)]).toEqual(['drwx------', false]);
    expect(JSON.stringify(record) + attachments.map(({ content }) => content).join()).not.toContain('secret');
    expect(drawPlan(planDocument(plan))).toMatch(/booted +key +put +\$\{unit.dir}\/key to \/data\/key/);
  });

  it.each([
    [{ only: ['heat'] }, 'steps', 'heat'],
    [{ only: ['ethernet'] }, 'load boot steps', 'ethernet'],
    [{ only: ['emmc'] }, 'load steps', 'emmc'],
    [{ skip: ['boot'] }, 'load write verify steps', 'issue emmc'],
    [{ skip: ['steps'] }, 'load write verify boot', ''],
    [{ skip: ['LED', 'key', 'listed'] }, 'load write verify boot steps', 'issue emmc ethernet heat'],
  ])('is partial with %j', async (selection, stages, names) => {
    const plan = await planFor(steps, { ...options, ...selection });
    expect([plan.stages.join(' '), plan.steps.map(({ name }) => name).join(' '), plan.partial]).toEqual([
      stages,
      names,
      true,
    ]);
  });
});

it('gives no address to a run that skips all that would use it', async () => {
  const fuses = { permanent: true, burn: [{ mac: '${unit.mac}' }] };
  const steps = [{ name: 'label', run: ['echo', '${unit.serial}'] }];
  const { result } = await flash(steps, { sections: { identity, fuses }, skip: ['fuses'] });
  expect([result.error, result.serial, result.mac]).toEqual([undefined, 'SN0001', undefined]);
});

describe('a step that goes wrong', () => {
  it.each([
    ['fail', { run: ['false'] }, /false exited with status 1/],
    ['fail', { run: ['echo', 'disconnected'], expect: 'connected' }, /printed "disconnected"/],
    ['fail', { run: ['echo', '3401 mV'], measure: { unit: 'mV', max: 3400 } }, /3401 mV is above 3400 mV/],
    ['fail', { run: ['echo', 'NaN'], measure: { min: 0 } }, /no number/],
    ['fail', { host: ['echo', '-1'], measure: { min: 0 } }, /-1 is below 0/],
    ['fail', { uboot: 'itest 1 == 2' }, /reports a failure/],
    ['fail', { uboot: 'version', expect: 'Barebox' }, /not "Barebox"/],
    ['fail', { ask: 'no' }, /was no/],
    ['error', { ask: 'gone' }, /nobody answered/],
    ['error', { run: ['read-adc'] }, /cannot run read-adc/],
    ['error', { run: ['sleep', 5], timeout: 2 }, /in time/],
    ['error', { host: sh('echo no licence >&2; exit 3') }, /status 3: no licence/],
    ['error', { uboot: 'nosuch' }, /does not know "nosuch"/],
    ['error', { put: 'u-boot.imx', to: '/tmp' }, /is a folder/],
  ])('is a unit with the verdict %s: %j', async (verdict, step, message) => {
    const ask = async (question) => (question === 'no' ? false : undefined);
    const after = { name: 'after', when: 'last', run: ['true'] };
    const { result, exitStatus } = await flash([{ name: 'it', ...step }, after], { unit: { ask } });
    expect(result.error).toMatchObject({ message: expect.stringMatching(message), details: { step: 'it' } });
    expect([result.verdict, exitStatus === 1]).toEqual([verdict, verdict === 'fail']);
    expect(statuses(result)).toEqual([`it ${verdict}`, 'after skipped']);
  });

  it('ends a host program, its children and a question at their deadlines', async () => {
    const slow = { name: 'slow', when: 'before-write', timeout: 1 };
    const ask = () => new Promise(() => {});
    const [host, asked] = await Promise.all([
      flash([{ ...slow, host: sh('sleep 60 & echo $!; wait') }]),
      flash([{ ...slow, ask: 'Well?' }], { unit: { ask } }),
    ]);
    expect([host, asked].map(({ result, board }) => [result.error.code, board.emmc.journal])).toEqual(
      Array(2).fill(['step-error', []]),
    );
    const status = `/proc/${host.result.steps[0].output}/status`;
    await expect.poll(() => !fs.existsSync(status) || /zombie/.test(fs.readFileSync(status, 'utf8'))).toBe(true);
  });

  it.each([
    ['a file that no step has made', [{ name: 'key', put: '${unit.dir}/key', to: '/tmp/key' }], {}],
    [
      'output that cannot be fetched',
      [{ name: 'it', uboot: 'version', expect: 'U-Boot' }],
      { sections: { shell: undefined }, unit: { link: undefined } },
    ],
    [
      '&& that U-Boot does not know',
      [{ name: 'it', uboot: 'version && reset' }],
      { board: { features: { hush: false } } },
    ],
  ])('stops the unit before any write, for %s', async (_, steps, options) => {
    const { result, board } = await flash(steps, options);
    expect([result.error.code, board.emmc.journal]).toEqual(['step-error', []]);
  });

  it('burns no fuse after a U-Boot line that spoilt the stored loader', async () => {
    const fuses = { permanent: true, burn: [{ bank: 4, word: 6, value: 1 }] };
    const { result, board } = await flash([{ name: 'it', uboot: 'mmc write 20000000 4 1' }], {
      sections: { fuses },
      ...CONSENT,
    });
    expect([result.error.code, board.fuses.sense(4, 6)]).toEqual(['verify-mismatch', 0]);
  });

  it('ends a U-Boot line at its deadline, and does not send it again', async () => {
    const faults = [{ kind: 'hang', command: 'UCmd:echo slow' }];
    const { result, board } = await flash([{ name: 'it', uboot: 'echo slow', timeout: 3 }], { board: { faults } });
    expect([result.error.message, sent(board, 'echo slow')]).toEqual([expect.stringMatching(/"it" .* within 3 s/), 1]);
  });

  it('does not let a U-Boot step stand in for the write that "verify" looks for', async () => {
    const steps = [{ name: 'look', when: 'before-write', uboot: 'version' }];
    const { result } = await flash(steps, { only: ['look', 'verify'] });
    expect([result.error.code, result.verified]).toEqual(['verify-mismatch', false]);
  });
});

it.each([{ uboot: 'nxp' }, { features: { oemConsole: true } }])(
  "reads U-Boot's output without a console: %j",
  async (board) => {
    const steps = [{ name: 'emmc', uboot: 'mmc info', expect: 'MMC version 5.1' }];
    const { result } = await flash(steps, { board, sections: { shell: undefined }, unit: { link: undefined } });
    expect([result.error, statuses(result)]).toEqual([undefined, ['emmc pass']]);
  },
);

describe('the judge', () => {
  const step = { name: 'it' };
  it.each([
    ['1', '10'],
    ['1', '1.5'],
    ['1', '-1'],
    ['5', '1.5'],
    ['up', 'setup'],
    ['a.c', 'abc'],
    ['OK', 'NOK'],
  ])('does not find %s in %s', (expected, output) => {
    expect(() => checkExpected(step, expected, output)).toThrow(/failed/);
    checkExpected(step, expected, `${output} (${expected}).\r\n`);
  });

  it.each([
    ['3300\r\n', 3300],
    ['adc3: -1.5e3mV', -1500],
    ['0x1F', 31],
    ['High Capacity: No\nCapacity: 32 MiB', 32, 'Capacity:'],
    ['a 1\nb: 2 of 3', 2, 'b:'],
  ])('measures %j', (output, value, after) => {
    expect(readMeasurement(step, { unit: '', after }, output).value).toBe(value);
  });

  it.each(['3,3', '1 2', '1.2.3', '1e999'])('does not guess at %j', (output) => {
    expect(() => readMeasurement(step, { unit: '' }, output)).toThrow(/not clear/);
  });
});

describe('a permanent step', () => {
  const pin = { name: 'pin', uboot: 'mmc rst-function 0 1', permanent: true };
  const unless = 'mmc reg read extcsd 162 pin && test $pin = 1';
  const pslc = {
    name: 'pslc',
    when: 'before-write',
    uboot: 'mmc hwpartition user enh 0 2097152 complete',
    permanent: true,
  };

  it('needs consent twice', async () => {
    const refused = { code: 'consent-needed' };
    await expect(planFor([pin])).rejects.toMatchObject(refused);
    await expect(planFor([{ name: 'lock', run: ['lock'], permanent: true }])).rejects.toMatchObject(refused);
    await expect(planFor([{ ...pin, permanent: false }], CONSENT)).rejects.toMatchObject(refused);
    const split = [
      { name: 'a', uboot: 'setenv c fuse' },
      { name: 'b', uboot: '$c prog -y 0 0 1' },
    ];
    await expect(planFor(split, CONSENT)).rejects.toMatchObject(refused);
    expect((await planFor([pin], { skip: ['pin'] })).steps).toEqual([]);
  });

  it('is left out for a board that has the setting', async () => {
    const { board, again } = await flash([{ ...pin, unless }], CONSENT);
    board.powerCycle('rom');
    expect((await again()).result).toMatchObject({ verdict: 'pass', steps: [{ alreadyDone: true }] });
    expect([sent(board, 'rst-function'), board.emmc.oneTime.read(162)]).toEqual([1, 1]);
  });

  it.each([
    [{}, 'step-uncertain'],
    [{ unless }, undefined],
  ])('is not sent again after its answer was lost: %j', async (keys, code) => {
    const faults = [{ kind: 'transfer-error', command: 'UCmd:mmc rst-function' }];
    const { result, board } = await flash([{ ...pin, ...keys }], { ...CONSENT, board: { faults } });
    expect([result.error?.code, result.retries.length, sent(board, 'rst-function')]).toEqual([code, 1, 1]);
  });

  it('is not repeated when the link breaks later', async () => {
    const faults = [{ kind: 'transfer-error', during: 'write' }];
    const { result, board } = await flash([{ ...pin, when: 'before-write' }], { ...CONSENT, board: { faults } });
    expect([result.verdict, result.retries.length, sent(board, 'rst-function')]).toEqual(['pass', 1, 1]);
  });

  it('that makes the eMMC pSLC comes before the write, with a power cycle, and the writes fit the new size', async () => {
    const sections = {
      partitions: { table: 'gpt', entries: [{ name: 'data', start: '8MiB', size: '8MiB' }] },
      write: [],
      shell: undefined,
    };
    const { result, board } = await flash([pslc], { ...CONSENT, sections });
    expect([result.error, result.verified, board.emmc.size()]).toEqual([undefined, true, 2704 * MiB]);
    expect(board.emmc.read('user', 2704 * MiB - 512, 8).toString()).toBe('EFI PART');
  });

  it('writes nothing if the power was not cycled', async () => {
    const { result, board } = await flash([pslc], { ...CONSENT, unit: { cyclePower: async () => {} } });
    expect([result.error.message, board.emmc.journal]).toEqual([expect.stringMatching(/not cycled/), []]);
  });

  it('is refused as pSLC after the write, or with nobody to cycle the power', async () => {
    await expect(planFor([{ ...pslc, when: 'after-write' }], CONSENT)).rejects.toThrow(/loses all/);
    const { result, board } = await flash([pslc], { ...CONSENT, unit: { cyclePower: undefined } });
    expect([result.error.code, board.commands]).toEqual(['usage', []]);
  });
});

describe('text stays text', () => {
  const scanning = { sections: { identity: { serial: { scan: true } } } };

  it("in a program's arguments, and an output loses its escapes", async () => {
    const text = '$(touch made); `touch made` * > made \'"';
    const steps = [{ name: 'echo', host: ['printf', '%s\\033[2J', '${TEXT}'], expect: '${TEXT}' }];
    const { result, plan } = await flash(steps, { variables: { TEXT: text } });
    expect([result.verdict, fs.existsSync(`${plan.recipe.dir}/made`)]).toEqual(['pass', false]);
    expect(result.steps[0].output).toContain(text);
    expect(result.steps[0].output).not.toContain('\x1b');
  });

  it.each(['a;reset', 'a b', '$x', '-rf', 'a/../../b'])('a scan of %j reaches no step', async (scannedSerial) => {
    const steps = [{ name: 'it', uboot: 'setenv label ${unit.serial}' }];
    const { result, board } = await flash(steps, { ...scanning, unit: { scannedSerial } });
    expect([result.verdict, sent(board, 'label')]).toEqual(['error', 0]);
  });

  it('a scan cannot complete a permanent command', async () => {
    const steps = [{ name: 'it', uboot: 'mmc ${unit.serial} 0 1' }];
    const { result, board } = await flash(steps, { ...scanning, unit: { scannedSerial: 'rst-function' } });
    expect([result.error.code, sent(board, 'rst-function')]).toEqual(['consent-needed', 0]);
  });
});

describe('a plan', () => {
  it.each([
    [{ run: 'cat /etc/issue' }, /must be a list/],
    [{ run: ['a'], host: ['b'] }, /exactly one/],
    [{ run: ['a'], when: 'before-write' }, /must be booted or last/],
    [{ ask: 'Well?', expect: 'yes' }, /does not go with/],
    [{ run: ['a'], expect: '' }, /empty/],
    [{ run: ['a'], measure: { min: 2, max: 1 } }, /above its "max"/],
    [{ put: 'u-boot.imx', to: 'key' }, /full path/],
    [{ put: 'absent', to: '/key' }, /does not exist/],
    [{ host: ['./absent'] }, /is missing/],
    [{ run: ['cat', '${unit.dir}/key'] }, /cannot be used here/],
    [{ run: ['echo', '${unit.mac9}'] }, /has no/],
    [{ run: ['${unit.serial}'] }, /cannot name the command/],
    [{ uboot: 'version; run ${unit.serial}' }, /cannot name the command/],
    [{ uboot: 'version\nreset' }, /one line/],
    [{ uboot: 'version', unless: 'fuse prog -y 0 0 1' }, /must only look/],
    [{ name: 'Bootloader', run: ['true'] }, /also the name of a write/],
  ])('refuses %j', async (step, message) => {
    await expect(planFor([{ name: 'it', ...step }], { sections: { identity } })).rejects.toThrow(message);
  });

  it('refuses a booted step with no shell', async () => {
    await expect(planFor([{ name: 'led', ask: 'Well?' }], { sections: { shell: undefined } })).rejects.toThrow(
      /"led" needs a way/,
    );
  });

  it('knows the files that go with the steps', async () => {
    const steps = [
      { name: 'a', host: ['./tools/issue', 'u-boot.imx'] },
      { name: 'b', host: ['openssl'] },
      { name: 'c', put: 'u-boot.imx', to: '/c' },
      { name: 'd', put: '${unit.dir}/key', to: '/d' },
    ];
    const { recipe } = await planFor(steps, { skip: ['steps'] });
    expect(filesOfSteps(recipe.steps, recipe.dir).map(({ path }) => path)).toEqual([
      `${recipe.dir}/tools/issue`,
      `${recipe.dir}/u-boot.imx`,
    ]);
  });
});
