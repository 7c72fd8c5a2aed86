// Identity, fuses, booting and the audio stage.
import { describe, expect, it } from 'vitest';
import { emulatedCard } from '../../src/emulation/card.js';
import { parseEnvironment } from '../../src/image/environment.js';
import { openRecords } from '../../src/records/store.js';
import { scratch } from '../support/scratch.js';
import { stageOf, workbench } from '../support/workbench.js';
import { BOOTLOADER, KiB, MiB, productPlan } from './product.js';

const shell = { serial: '/dev/ttyUSB0' };
const audio = { card: 'loop', rate: 8000, format: 'S16_LE', playback: { channels: 2 }, capture: { channels: 2 } };

async function boot(sections, boardOptions = {}, options = () => ({})) {
  const plan = await productPlan({ shell, ...sections });
  const bench = workbench({ ...(plan.recipe.audio && { sound: emulatedCard(plan.recipe.audio) }), ...boardOptions });
  return { ...bench, ...(await bench.run(plan, { link: bench.board.link(), ...options(bench.board) })) };
}

describe('boot', () => {
  it('resets into the stored loader, and knows the shell by its chip id', async () => {
    const { result, board, attachments } = await boot({});
    expect(stageOf(result, 'boot')).toMatchObject({ status: 'pass', storedLoaderRan: true, shellMatch: 'chip-id' });
    expect(result.chipId).toBe(board.chipId.toUpperCase());
    expect(attachments.map(({ name }) => name)).toEqual(['console.log']);
  });

  it('says that the shell is unconfirmed where U-Boot cannot read the chip id', async () => {
    const { result } = await boot({}, { uboot: 'offset-patch' });
    expect(stageOf(result, 'boot').shellMatch).toBe('unconfirmed');
    expect(result.warnings).toHaveLength(1);
  });

  it("refuses another board's shell", async () => {
    const other = await boot({});
    const crossed = { ...other.board.link(), console: undefined };
    expect((await boot({}, {}, () => ({ link: crossed }))).result.error.code).toBe('wrong-shell');
  });

  it('does not flash a strapped board again', async () => {
    const { result, board } = await boot({}, { straps: 'serial' });
    expect(result).toMatchObject({ verdict: 'error', verified: true, error: { code: 'boot-mode-strapped' } });
    expect(board.entries).toHaveLength(1);
  });

  it.each([
    ['bmode emmc', true],
    ['load mmc 0:1 $loadaddr zImage; load mmc 0:1 0x18000000 board.dtb; bootz $loadaddr - 0x18000000', false],
  ])('starts a strapped board with %s', async (command, storedLoaderRan) => {
    const partitions = { table: 'mbr', entries: [{ name: 'rootfs', start: '4M', size: '4M' }] };
    const { result } = await boot({ partitions, boot: { via: 'command', command } }, { straps: 'serial' });
    expect(stageOf(result, 'boot')).toMatchObject({ status: 'pass', storedLoaderRan });
  });

  it('does not leave a boot command that failed to run again for the next program', async () => {
    const command = 'mmc read $loadaddr 8000 800';
    const { result, board } = await boot({ boot: { via: 'command', command } });
    expect(result.verdict).not.toBe('pass');
    expect(board.commands.slice(-2)).toEqual([`ACmd:${command}`, 'ACmd:']);
  });

  it.each(['operator', 'fixture'])('starts a strapped board by %s, and needs one before it begins', async (via) => {
    const hands = (board) => async () => {
      board.setStraps('emmc');
      board.powerCycle();
    };
    const given = await boot({ boot: { via } }, { straps: 'serial' }, (board) => ({
      askOperator: hands(board),
      fixtureBoot: hands(board),
    }));
    expect(given.result.verdict).toBe('pass');
    const lacking = await boot({ boot: { via } });
    expect([lacking.exitStatus, lacking.board.entries]).toEqual([2, []]);
  });

  it('refuses a boot command that U-Boot cannot be sent, before writing', async () => {
    const { result, board } = await boot(
      { boot: { via: 'command', command: 'bmode emmc' } },
      { uboot: 'mainline-minimal' },
    );
    expect([result.error.code, board.emmc.journal]).toEqual(['uboot-unsuitable', []]);
  });
});

describe('audio', () => {
  it('passes a healthy card', async () => {
    const { result } = await boot({ audio });
    expect(result).toMatchObject({
      verdict: 'pass',
      audio: { verdict: 'pass', channels: [{ channel: 1 }, { channel: 2 }] },
    });
  });

  it('fails the unit on a dead channel, names it and keeps the capture', async () => {
    const { result, exitStatus, attachments } = await boot({ audio }, { faults: [{ kind: 'silent', channel: 2 }] });
    expect(result).toMatchObject({
      verdict: 'fail',
      error: { code: 'silent', message: expect.stringContaining('input 2') },
    });
    expect(exitStatus).toBe(1);
    expect(attachments.map(({ name }) => name)).toContain('capture.wav');
  });

  it('calls a busy card an error, not a bad unit', async () => {
    expect((await boot({ audio }, { faults: [{ kind: 'card-busy' }] })).exitStatus).toBe(3);
  });
});

const identity = {
  serial: { prefix: 'UQ7-', first: 41, count: 2, digits: 5 },
  mac: { first: '00:04:9f:02:77:72', count: 2 },
};
const openStore = () => openRecords(`${scratch()}/records.sqlite`, { spoolDir: scratch() });

describe('identity', () => {
  const environment = {
    from: 'env.txt',
    set: { 'serial#': '${unit.serial}', ethaddr: '${unit.mac}' },
    redundant: '776K',
  };
  const plan = () =>
    productPlan(
      { identity, write: [BOOTLOADER, { name: 'environment', environment, offset: '768K', size: '8K' }] },
      { 'env.txt': 'bootcmd=bootz ${loadaddr}\n' },
    );
  const stored = (board, offset) =>
    Object.fromEntries(parseEnvironment(board.emmc.read('user', offset, 8 * KiB)).variables);

  it('writes both copies, records the unit, and stops before writing when the pool is empty', async () => {
    const [records, shared] = [await openStore(), await plan()];
    const benches = [workbench(), workbench(), workbench()];
    const results = [];
    for (const { flash } of benches) results.push(await flash(shared, { records }));
    expect(results.map(({ serial, error }) => serial ?? error.code)).toEqual([
      'UQ7-00041',
      'UQ7-00042',
      'identity-exhausted',
    ]);
    const expected = { bootcmd: 'bootz ${loadaddr}', 'serial#': 'UQ7-00042', ethaddr: '00:04:9f:02:77:73' };
    expect([stored(benches[1].board, 768 * KiB), stored(benches[1].board, 776 * KiB)]).toEqual([expected, expected]);
    expect(benches[2].board.emmc.journal).toEqual([]);
    expect((await records.list()).map(({ id, verdict }) => [id, verdict]).reverse()).toEqual(
      results.map(({ recordId, verdict }) => [recordId, verdict]),
    );
    await records.close();
  });

  it.each([{}, { setexpr: false }])('lets a reworked board keep its identity, with %j', async (features) => {
    const records = await openStore();
    const { board, flash } = workbench({ features });
    await flash(await plan(), { records });
    board.powerCycle('rom');
    expect(await flash(await plan(), { records })).toMatchObject({
      verdict: 'pass',
      serial: 'UQ7-00041',
      mac: '00:04:9f:02:77:72',
    });
    await records.close();
  });

  it('is on record before the first write', async () => {
    const records = await openStore();
    const { board, flash } = workbench();
    let atFirstWrite: Promise<unknown>;
    board.emmc.onChange(() => {
      atFirstWrite ??= records.list();
    });
    await flash(await plan(), { records });
    expect(await atFirstWrite).toMatchObject([{ verdict: 'running', serial: 'UQ7-00041' }]);
    await records.close();
  });

  it('does not carry an identity over to a board that cannot be recognised', async () => {
    const records = await openStore();
    const { flash } = workbench({ uboot: 'mainline-minimal', faults: [{ kind: 'power-cut', offset: 768 * KiB }] });
    expect((await flash(await plan(), { records })).error.code).toBe('board-changed');
    await records.close();
  });
});

describe('fuses', () => {
  const fuses = {
    permanent: true,
    burn: [{ mac: '${unit.mac}' }, { bank: 4, word: 6, value: '${unit.serialNumber}' }],
  };
  async function burn(bench) {
    const records = await openStore();
    const result = await bench.flash(await productPlan({ identity, fuses }, {}, { allowFuses: true }), { records });
    await records.close();
    return { result, burns: bench.board.commands.filter((command) => command.includes('fuse prog')) };
  }

  it("burns the words of U-Boot's own example, once", async () => {
    const bench = workbench();
    const words = ['4 2 9f027772', '4 3 4', '4 6 29'].map((word) => `UCmd:fuse prog -y ${word}`);
    expect(await burn(bench)).toMatchObject({ result: { verdict: 'pass' }, burns: words });
    bench.board.powerCycle('rom');
    const again = await burn(bench);
    expect([stageOf(again.result, 'fuses').burntWords, again.burns]).toEqual([0, words]);
  });

  it.each([
    ['failed verification', { faults: [{ kind: 'stuck-bit', offset: 4 * MiB }] }, 'verify-mismatch'],
    ['no way to read them back', { features: { fuseCompare: false } }, 'uboot-unsuitable'],
    ['no sight of the boot ROM', { start: 'fastboot' }, 'chip-unconfirmed'],
  ])('burns nothing with %s', async (_, options, code) => {
    expect(await burn(workbench(options))).toMatchObject({ result: { error: { code } }, burns: [] });
  });

  it('neither writes nor burns a chip that holds another address', async () => {
    const bench = workbench();
    const other = { permanent: true, burn: [{ mac: '02:00:00:00:00:01' }] };
    await bench.flash(await productPlan({ fuses: other, write: [] }, {}, { allowFuses: true }));
    bench.board.powerCycle('rom');
    bench.board.commands.length = 0;
    expect(await burn(bench)).toMatchObject({
      result: { verdict: 'fail', error: { code: 'fuse-conflict' } },
      burns: [],
    });
    expect(bench.board.emmc.journal).toEqual([]);
  });

  it('does not try again when the link breaks in a burn', async () => {
    const { result, burns } = await burn(workbench({ faults: [{ kind: 'reset', command: 'UCmd:fuse prog' }] }));
    expect([result.verdict, burns.length]).toEqual(['error', 1]);
  });
});
