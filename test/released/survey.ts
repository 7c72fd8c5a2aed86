// Lists what a built checkout offers to programs: commands, flags, exports, recipe keys, exit statuses, routes and JSON
// fields. Each fact is one line of text, so that a later build can be asked for every line of an earlier one.
import { setTimeout } from 'node:timers/promises';
import { execa } from 'execa';
import { productFiles } from '../station/product.js';
import { scratch } from '../support/scratch.js';

const AUDIO = { card: 'codec', playback: { channels: 2 }, capture: { channels: 2 } };

/** A product with an identity and an audio test. */
export function surveyedProduct(changes = {}) {
  return scratch(productFiles({ shell: { serial: 'unused' }, audio: AUDIO, ...changes }));
}

export function commandOf(root, cwd) {
  return (line, options = {}) =>
    execa(process.execPath, [`${root}/dist/cli/main.js`, ...line.split(' ')], {
      cwd,
      reject: false,
      timeout: 55_000,
      ...options,
    });
}

/** `units[].port: string`, for every value in the document. */
function fieldsOf(value, path = '') {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (value === null) return [];
  if (typeof value !== 'object') return [`${path}: ${typeof value}`];
  return Object.entries(value).flatMap(([key, inner]) => fieldsOf(inner, `${path}.${key}`));
}

async function flagsOf(run, command) {
  const { stdout } = await run(`${command} --help`.trim());
  const flags = [...stdout.matchAll(/^ {2}(-[\w-]+(?:, -[\w-]+)*)/gm)].flatMap((match) => match[1].split(', '));
  const listed = /^Commands:\n(.*?)(\n\n|$(?!\n))/ms.exec(stdout)?.[1] ?? '';
  const facts = flags.map((flag) => `flag: ${command} ${flag}`);
  for (const [, name] of listed.matchAll(/^ {2}(?!help)(\w+)/gm))
    facts.push(...(await flagsOf(run, `${command} ${name}`.trim())));
  return facts;
}

function keysOf(schema, path = '', definitions = schema.definitions) {
  const referred = schema.$ref && definitions[schema.$ref.split('/').at(-1)];
  const inner = [schema.anyOf, schema.oneOf, schema.allOf, schema.items, referred].flat().filter(Boolean);
  return [
    ...(schema.enum ?? []).map((value) => `${path} = ${value}`),
    ...inner.flatMap((each) => keysOf(each, path, definitions)),
    ...Object.entries(schema.properties ?? {}).flatMap(([key, each]) => [
      `${path}.${key}`,
      ...keysOf(each, `${path}.${key}`, definitions),
    ]),
  ];
}

async function documentsOf(run) {
  await run('audio stimulus recipe.yaml --output loop.wav');
  const lines = [
    'plan recipe.yaml',
    'plan missing.yaml',
    'inspect u-boot.imx',
    'inspect rootfs.img',
    'flash recipe.yaml --emulate --records r.sqlite',
    'flash recipe.yaml --emulate --records r.sqlite --fault stuck-bit:offset=1MiB',
    'flash recipe.yaml --emulate --records r.sqlite --fault no-emmc',
    'audio analyze recipe.yaml loop.wav',
    'audio test recipe.yaml --emulate --fault silent:channel=2',
    'records list --records r.sqlite',
    'records show UQ7-0001 --records r.sqlite',
    'records report --records r.sqlite',
    'uuu -dry -b emmc u-boot.imx',
  ];
  const facts = [];
  for (const line of lines) {
    const { exitCode, stdout } = await run(`${line} --json`);
    facts.push(...[`exit ${exitCode}`, ...fieldsOf(JSON.parse(stdout))].map((fact) => `${line}: ${fact}`));
  }
  for (const format of ['csv', 'audio-csv']) {
    const { stdout } = await run(`records export --records r.sqlite --format ${format}`);
    facts.push(
      ...stdout
        .split(/\r?\n/)[0]
        .split(',')
        .map((name, index) => `${format}: column ${index} is ${name}`),
    );
  }
  return facts;
}

/** Scans one board through a station's API, and asks every route. */
async function routesOf(root) {
  const run = commandOf(
    root,
    surveyedProduct({ identity: { serial: { scan: true }, mac: { first: '02:00:00:00:10:00', count: 9 } } }),
  );
  const station = run('station recipe.yaml --emulate --instant --slots 1 --faulty 0 --listen 127.0.0.1:0 --json', {
    all: true,
  });
  const facts = [];
  try {
    const base = await new Promise((resolve, reject) => {
      station.stderr.on('data', (text) => /http:\/\/[\d.:]+/.test(text) && resolve(/http:\/\/[\d.:]+/.exec(text)[0]));
      station.then(({ all }) => reject(new Error(all)));
    });
    const get = async (path) => (await fetch(`${base}/api/${path}`)).json();
    const ask = async (name, path, body) => {
      const post = body && {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(body),
      };
      const reply = await fetch(`${base}/api/${path}`, post);
      const type = reply.headers.get('content-type');
      facts.push(`${name}: ${reply.status} ${type}`);
      // A slot's own fields come and go with the moment.
      const fields = type.includes('json') ? fieldsOf(await reply.json()) : ((await reply.body.cancel()) ?? []);
      facts.push(
        ...fields
          .filter((field) => !/^\.slots\[\]\.(?!name|port|state|next)/.test(field))
          .map((field) => `${name}: ${field}`),
      );
    };
    const [{ name: slot }] = (await get('station')).slots;
    await ask('POST confirm', `slots/${slot}/confirm`, {});
    await ask('POST reflash', `slots/${slot}/reflash`, {});
    await ask('POST scan', `slots/${slot}/scan`, { text: 'LABEL-1' });
    while ((await get('station')).counters.units === 0) await setTimeout(50);
    const [{ id }] = (await get('records')).records;
    await ask('GET station', 'station');
    await ask('GET events', 'events');
    await ask('GET records', 'records?unit=LABEL-1&limit=5');
    await ask('GET record', `records/${id}`);
    await ask('GET unknown record', 'records/none');
    await ask('GET attachment', `records/${id}/attachments/audio-report.html`);
    await ask('GET report', 'report?verdict=pass');
    await ask('POST press', `slots/${slot}/press`, {});
  } finally {
    station.kill('SIGINT');
  }
  return [...facts, ...fieldsOf(JSON.parse((await station).stdout)).map((field) => `station --json: ${field}`)];
}

/** Each part resolves with its facts. */
export const SURVEYS = {
  flags: (root) => flagsOf(commandOf(root), ''),
  async exports(root) {
    const script =
      "for (const [name, value] of Object.entries(await import('flashline'))) console.log(name + ':', typeof value)";
    return (await execa(process.execPath, ['--input-type=module', '-e', script], { cwd: root, lines: true })).stdout;
  },
  'recipe keys': async (root) => keysOf(JSON.parse((await commandOf(root)('init --schema')).stdout)),
  documents: (root) => documentsOf(commandOf(root, surveyedProduct())),
  routes: routesOf,
};
