/** The recipe's `shell` section: how the booted board is reached. */
import { z } from 'zod';
import type { SerialSpec, ShellSpec } from '../shell/link.js';
import { flag, integer, line } from './fields.js';

const DEFAULT_BAUD = 115_200;
const DEFAULT_USER = 'root';
const DEFAULT_SSH_PORT = 22;
const DEFAULT_TIMEOUT_SECONDS = 120;
const MAX_PORT = 65_535;
const MAX_PASSWORD_CHARACTERS = 255;

/** The keys that make sense with each kind of link, besides `timeout`. */
const KEYS = {
  serial: ['baud', 'user', 'password', 'prompt'],
  ssh: ['user', 'password', 'key'],
  adb: [],
  local: [],
} as const;
const KINDS = ['serial', 'ssh', 'adb', 'local'] as const;

/** None of these may start with a dash, which `ssh` or `adb` would take for an option. */
const ADB_SERIAL = /^(?!false$)[^\s-]\S*$/i;
const USER = /^\w[\w.-]*$/;
const SSH_ADDRESS =
  /^(?:(?<user>\w[\w.-]*)@)?(?:(?<name>\w[\w.-]*)|\[(?<ip6>[\da-fA-F:.]+(?:%[\w.-]+)?)\])(?::(?<port>\d{1,5}))?$/;

const ADB_EXPECTED = "must be true, or a device's serial number";

/** `true`, also as `${NAME}` leaves it. */
const yes = flag.pipe(z.literal(true, { error: 'must be true, or left out' }));

const secret = z
  .union([z.literal(''), line], { error: 'must be one line of text: put it in quotes' })
  .refine((value) => value.length <= MAX_PASSWORD_CHARACTERS, `is longer than ${MAX_PASSWORD_CHARACTERS} characters`)
  .transform((value) => value || undefined);

const fields = z.strictObject({
  serial: line.optional().describe("The serial port of the board's console, such as /dev/ttyUSB0."),
  ssh: line
    .refine((value) => SSH_ADDRESS.test(value), 'must be [USER@]HOST[:PORT], with an IPv6 address in brackets')
    .optional()
    .describe('The address to reach with ssh: [USER@]HOST[:PORT].'),
  adb: z
    .union([z.boolean(), z.string(), z.number()], { error: ADB_EXPECTED })
    .transform(String)
    .refine((value) => ADB_SERIAL.test(value), ADB_EXPECTED)
    .optional()
    .describe('The serial number of an adb device, or true for the only one attached.'),
  local: yes.optional().describe('Test the machine that flashline runs on. Only `audio test` accepts it.'),
  baud: integer(1200, 12_000_000).optional().describe(`The console's baud rate. Default: ${DEFAULT_BAUD}.`),
  user: line
    .refine((value) => USER.test(value), 'must be letters, digits, "_", "." and "-", and not start with "-"')
    .optional()
    .describe(`Who logs in, on a console or over SSH. Default: ${DEFAULT_USER}.`),
  password: secret.optional().describe('The password, in quotes. It is never logged or recorded.'),
  key: line.optional().describe('The file of an SSH private key without a passphrase.'),
  prompt: line
    .transform((value) => value.trim())
    .optional()
    .describe("What the console's shell prompt ends with, if not # or $."),
  timeout: integer(1, 3600)
    .optional()
    .describe(`Seconds that the board may take to boot and log in. Default: ${DEFAULT_TIMEOUT_SECONDS}.`),
});

function toSpec(section: z.output<typeof fields>, context: z.RefinementCtx): ShellSpec {
  const refuse = (message: string, ...path: string[]): never => {
    context.addIssue({ code: 'custom', message, path });
    return z.NEVER;
  };
  const [kind, second] = KINDS.filter((name) => section[name] !== undefined);
  if (kind === undefined) return refuse('needs one of "serial", "ssh", "adb" and "local"');
  if (second !== undefined) return refuse(`cannot go with "${kind}"`, second);
  const allowed: readonly string[] = [kind, 'timeout', ...KEYS[kind]];
  const stray = Object.entries(section).find(([key, value]) => value !== undefined && !allowed.includes(key))?.[0];
  if (stray !== undefined) return refuse(`has no meaning with "${kind}"`, stray);

  const { serial, ssh, adb, baud = DEFAULT_BAUD, user = DEFAULT_USER, password, key, prompt } = section;
  const timeoutMs = (section.timeout ?? DEFAULT_TIMEOUT_SECONDS) * 1000;
  if (serial !== undefined) return { kind: 'serial', path: serial, baud, user, password, prompt, timeoutMs };
  if (adb !== undefined) return { kind: 'adb', device: /^true$/i.test(adb) ? undefined : adb, timeoutMs };
  if (ssh === undefined) return { kind: 'local', timeoutMs };

  const address = SSH_ADDRESS.exec(ssh)?.groups ?? {};
  const port = Number(address.port ?? DEFAULT_SSH_PORT);
  if (port < 1 || port > MAX_PORT) return refuse(`must have a port from 1 to ${MAX_PORT}`, 'ssh');
  if (address.user !== undefined && section.user !== undefined && address.user !== user) {
    return refuse(`cannot differ from ${address.user}, which "ssh" names`, 'user');
  }
  const host = address.name ?? address.ip6 ?? '';
  return { kind: 'ssh', host, port, user: address.user ?? user, password, key, timeoutMs };
}

/** What `shell: { serial: PATH }` stands for. */
export function defaultConsole(path: string): SerialSpec {
  return { kind: 'serial', path, baud: DEFAULT_BAUD, user: DEFAULT_USER, timeoutMs: DEFAULT_TIMEOUT_SECONDS * 1000 };
}

/** The schema of the section. `key` is left as typed, for the caller to resolve against the recipe's folder. */
export const shellSection = fields
  .describe('How to reach the booted board: exactly one of serial, ssh, adb and local.')
  .transform(toSpec);
