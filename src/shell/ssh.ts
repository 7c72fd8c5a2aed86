/** The link through OpenSSH's `ssh`. */
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { devNull, tmpdir } from 'node:os';
import { join } from 'node:path';
import { MiB } from '../core/bytes.js';
import type { Clock } from '../core/clock.js';
import { readSmallFile } from '../core/text-file.js';
import type { BoardLink, SshSpec } from './board-link.js';
import { loginRefused } from './errors.js';
import { ProgramLink, requireProgram, type Transport } from './program-link.js';
import type { Argv } from './shell.js';

const NOMINAL_BYTES_PER_SECOND = 2_000_000;

const OPTIONS = [
  // Every unit makes a new host key, so none is checked and none is kept.
  'StrictHostKeyChecking=no',
  `UserKnownHostsFile=${devNull}`,
  `GlobalKnownHostsFile=${devNull}`,
  // Dropbear before 2020.79 offers no other kind.
  'HostKeyAlgorithms=+ssh-rsa',
  // A connection that the user's configuration shares would lead to the unit before this one.
  'ControlPath=none',
  // The host key is not checked, so nothing of the user's is forwarded to it.
  'ForwardAgent=no',
  'ForwardX11=no',
  'ClearAllForwardings=yes',
  'RemoteCommand=none',
  'ConnectTimeout=10',
  'ServerAliveInterval=5',
  'LogLevel=ERROR',
];

function sshCommand({ host, port, user, password, key }: SshSpec): Argv {
  const options = [...OPTIONS];
  options.push(...(password === undefined ? ['BatchMode=yes'] : ['BatchMode=no', 'NumberOfPasswordPrompts=1']));
  if (key !== undefined) options.push('IdentitiesOnly=yes');
  else if (password !== undefined) options.push('PubkeyAuthentication=no');
  const identity = key === undefined ? [] : ['-i', key];
  const flags = options.flatMap((option) => ['-o', option]);
  return ['ssh', '-T', ...flags, ...identity, '-p', String(port), '-l', user, '--', host, 'sh'];
}

/** `ssh` takes a password only from a terminal or a helper. This helper has it from the environment, not from a file. */
async function passwordHelper(password: string): Promise<Pick<Transport, 'env' | 'release'>> {
  const folder = await mkdtemp(join(tmpdir(), 'flashline-ssh-'));
  const helper = join(folder, 'askpass');
  await writeFile(helper, `#!/bin/sh\nprintf '%s\\n' "$FLASHLINE_SSH_PASSWORD"\n`, { mode: 0o700 });
  return {
    // Before OpenSSH 8.4 the helper is used only if there is a DISPLAY.
    env: { SSH_ASKPASS: helper, SSH_ASKPASS_REQUIRE: 'force', DISPLAY: 'none', FLASHLINE_SSH_PASSWORD: password },
    release: () => rm(folder, { recursive: true, force: true }).catch(() => undefined),
  };
}

/** Checks the program and the key. The connection is made by `connect`. */
export async function openSshLink(spec: SshSpec, clock: Clock): Promise<BoardLink> {
  const { host, port, user, password, key, timeoutMs } = spec;
  await requireProgram(['ssh', '-V'], "Install OpenSSH's client (openssh-client on Debian).");
  if (key !== undefined) await readSmallFile('the SSH key', key, MiB);
  const where = `${host} port ${port}`;
  const transport: Transport = {
    where,
    timeoutMs,
    password,
    bytesPerSecond: NOMINAL_BYTES_PER_SECOND,
    hint: "Check the address, the network cable and that the board's image starts an SSH server.",
    command: async () => sshCommand(spec),
    throwIfPermanent(stderr: string, lastOutput: string): void {
      // systemd turns logins away until it has booted.
      if (/booting up/.test(stderr)) return;
      if (/Permission denied|authentication failures|Unable to negotiate/.test(stderr)) {
        throw loginRefused(
          `${where} refused the login of ${user}; ${lastOutput}`,
          'Check shell.user, and shell.password or shell.key. A key must have no passphrase and be readable by its owner alone.',
        );
      }
    },
    ...(password !== undefined && (await passwordHelper(password))),
  };
  return new ProgramLink(transport, clock);
}
