/** The recipe's `shell` section: how the booted board is reached. */
import { z } from 'zod';
import type { ShellSpec } from '../shell/link.js';

const DEFAULT_BAUD = 115_200;
const DEFAULT_USER = 'root';
const DEFAULT_SSH_PORT = 22;
const DEFAULT_TIMEOUT_SECONDS = 120;
const MAX_PORT = 65_535;

/** The keys that make sense with each kind of link, besides `timeout`. */
const KEYS = {
  serial: ['baud', 'user', 'password', 'prompt'],
  ssh: ['user', 'password', 'key'],
  adb: [],
  local: [],
} as const;
const KINDS = ['serial', 'ssh', 'adb', 'local'] as const;

/** Neither may start with a dash, which `ssh` would take for an option. */
const USER = /^\w[\w.-]*$/;
const SSH_ADDRESS =
  /^(?:(?<user>\w[\w.-]*)@)?(?:(?<name>\w[\w.-]*)|\[(?<ip6>[\da-fA-F:.]+(?:%[\w.-]+)?)\])(?::(?<port>\d{1,5}))?$/;

/** A number, or the digits that `${NAME}` leaves. */
function amount(range: z.ZodNumber): z.ZodType<number, number | string> {
  const digits = z.string().regex(/^\d+(\.\d+)?$/, 'expected a number');
  return z.union([z.number(), digits], { error: 'expected a number' }).transform(Number).pipe(range);
}

/** YAML reads 00123 as the number 123, so a number is refused rather than turned back into other text. */
function oneLine(): z.ZodString {
  return z
    .string({ error: 'expected text: put it in quotes' })
    .max(255)
    .refine((text) => !/\p{Cc}/u.test(text), 'expected one line, without control characters');
}

const fields = z.strictObject({
  serial: oneLine().min(1).optional().describe("The serial port of the board's console, such as /dev/ttyUSB0 or COM3."),
  ssh: z
    .string()
    .regex(SSH_ADDRESS, 'expected HOST, USER@HOST or HOST:PORT, with an IPv6 address in brackets')
    .optional()
    .describe('The address to reach with ssh: [USER@]HOST[:PORT].'),
  adb: z
    .union([z.literal(true), z.string().regex(/^[^\s-]\S*$/, "expected a device's serial number")], {
      error: "expected true, or a device's serial number in quotes",
    })
    .optional()
    .describe('The serial number of an adb device, or true for the only one attached.'),
  local: z.literal(true).optional().describe('Test the machine that flashline runs on. Only `audio test` accepts it.'),
  baud: amount(z.number().int().min(1200).max(12_000_000))
    .optional()
    .describe(`The console's baud rate. Default: ${DEFAULT_BAUD}.`),
  user: oneLine()
    .regex(USER, 'expected a user name: letters, digits, "_", "." and "-", not starting with "-"')
    .optional()
    .describe(`Who logs in, on a console or over SSH. Default: ${DEFAULT_USER}.`),
  password: oneLine().optional().describe('The password, in quotes. It is never logged or recorded.'),
  key: oneLine().min(1).optional().describe('The file of an SSH private key without a passphrase.'),
  prompt: oneLine().trim().min(1).optional().describe("What the console's shell prompt ends with, if not # or $."),
  timeout: amount(z.number().positive().max(3600))
    .optional()
    .describe(`Seconds that the board may take to boot and log in. Default: ${DEFAULT_TIMEOUT_SECONDS}.`),
});

function toSpec(section: z.output<typeof fields>, context: z.RefinementCtx): ShellSpec {
  const refuse = (message: string, ...path: string[]): never => {
    context.addIssue({ code: 'custom', message, path });
    return z.NEVER;
  };
  const [kind, second] = KINDS.filter((name) => section[name] !== undefined);
  if (kind === undefined) return refuse('expected one of serial, ssh, adb or local');
  if (second !== undefined) return refuse(`${kind} and ${second} cannot both be used: keep one`, second);
  const allowed: readonly string[] = [kind, 'timeout', ...KEYS[kind]];
  const stray = Object.entries(section).find(([key, value]) => value !== undefined && !allowed.includes(key))?.[0];
  if (stray !== undefined) return refuse(`${stray} has no meaning with ${kind}: remove it`, stray);

  const { serial, ssh, adb, baud = DEFAULT_BAUD, user = DEFAULT_USER, password, key, prompt } = section;
  const timeoutMs = (section.timeout ?? DEFAULT_TIMEOUT_SECONDS) * 1000;
  if (serial !== undefined) return { kind: 'serial', path: serial, baud, user, password, prompt, timeoutMs };
  if (adb !== undefined) return { kind: 'adb', device: adb === true ? undefined : adb, timeoutMs };
  if (ssh === undefined) return { kind: 'local', timeoutMs };

  const address = SSH_ADDRESS.exec(ssh)?.groups ?? {};
  const port = Number(address.port ?? DEFAULT_SSH_PORT);
  if (port < 1 || port > MAX_PORT) return refuse(`expected a port from 1 to ${MAX_PORT}`, 'ssh');
  if (address.user !== undefined && section.user !== undefined && address.user !== user) {
    return refuse(`ssh already names the user ${address.user}: keep one`, 'user');
  }
  const host = address.name ?? address.ip6 ?? '';
  return { kind: 'ssh', host, port, user: address.user ?? user, password, key, timeoutMs };
}

/** The schema of the section. `key` is left as typed, for the caller to resolve against the recipe's folder. */
export const shellSection = fields
  .describe('How to reach the booted board: exactly one of serial, ssh, adb and local.')
  .transform(toSpec);
