// A PostgreSQL cluster of Debian's package, in a scratch folder, listening on a free port of the loopback address.
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import pg from 'pg';

export const PASSWORD = 'not-f0r-print';

function freePort() {
  return new Promise((resolve) => {
    const server = net.createServer().listen(0, '127.0.0.1', () => {
      const { port } = server.address();
      server.close(() => resolve(port));
    });
  });
}

/** PostgreSQL refuses to run as root, so root runs it as the account that its package made for it. */
async function account() {
  if (process.getuid() !== 0) return {};
  const id = async (flag) => Number((await execa('id', [flag, 'postgres'])).stdout);
  return { uid: await id('-u'), gid: await id('-g') };
}

export async function startPostgres() {
  const version = fs.readdirSync('/usr/lib/postgresql').sort().at(-1);
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'flashline-pg-'));
  const owner = await account();
  fs.writeFileSync(`${dir}/password`, PASSWORD, { mode: 0o644 });
  if (owner.uid) fs.chownSync(dir, owner.uid, owner.gid);
  const run = (program, ...args) =>
    execa(`/usr/lib/postgresql/${version}/bin/${program}`, ['-D', `${dir}/data`, ...args], { ...owner, cwd: dir });
  await run(
    'initdb',
    '-U',
    'line',
    '--pwfile',
    `${dir}/password`,
    '-A',
    'scram-sha-256',
    '-E',
    'UTF8',
    '--no-locale',
    '-N',
  );

  const port = await freePort();
  const settings = `-p ${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=${dir}`;
  const urlOf = (database) => `postgres://line:${PASSWORD}@127.0.0.1:${port}/${database}`;
  let databases = 0;
  const server = {
    start: () => run('pg_ctl', 'start', '-w', '-l', `${dir}/log`, '-o', settings),
    /** As in a power cut: no shutdown, and recovery at the next start. */
    crash: () => run('pg_ctl', 'stop', '-w', '-m', 'immediate'),
    async query(url, text, values = undefined) {
      const client = new pg.Client(url);
      await client.connect();
      return client.query(text, values).finally(() => client.end());
    },
    /** The URL of a new, empty database. */
    async database() {
      const name = `records${++databases}`;
      await server.query(urlOf('postgres'), `create database ${name}`);
      return urlOf(name);
    },
    async remove() {
      await server.crash().catch(() => undefined);
      fs.rmSync(dir, { recursive: true, force: true });
    },
  };
  await server.start();
  return server;
}
