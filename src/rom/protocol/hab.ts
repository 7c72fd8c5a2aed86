/** High Assurance Boot: a ROM's security state, and its status codes in words. From NXP's HABv4 API reference. */
import { hex } from '../../core/bytes.js';

/** A closed part runs only signed images. */
export type HabState = 'open' | 'closed';

/** Why a ROM kept control. */
export interface HabStatus {
  readonly status: number;
  readonly reason: number;
  readonly context: number;
}

export const HAB_REASON = { badIvt: 0x05, badAddress: 0x22 } as const;

const FAILURE = 0x33;

const REASONS: Readonly<Record<number, string>> = {
  3: 'a command is not supported',
  [HAB_REASON.badIvt]: 'there is no valid IVT at the address',
  6: 'a command is malformed',
  12: 'the signature does not cover all that it must',
  15: 'a key index is wrong',
  17: 'the signature block (CSF) is missing or malformed',
  23: 'a size is wrong',
  24: 'the signature does not match',
  29: 'a key is not valid',
  30: 'a plugin or callback failed',
  33: 'a certificate does not match the fused keys',
  [HAB_REASON.badAddress]: 'an address is not allowed',
  39: 'the DCD is malformed',
  40: 'a call came out of order',
  43: 'a register did not reach the awaited value',
  46: 'memory failed',
  48: 'a crypto engine failed',
};

const CONTEXTS: Readonly<Record<number, string>> = {
  10: 'while authenticating the image',
  51: 'while checking the target memory',
  160: 'while checking what was signed',
  192: 'while running a CSF or DCD command',
  207: 'while running the CSF',
  219: 'while authenticating a block',
  221: 'while running the DCD',
  225: 'on entering HAB',
  238: 'on leaving HAB',
};

export function habStateOf(word: Uint8Array): HabState | undefined {
  const text = Buffer.from(word).toString('hex');
  return text === '56787856' ? 'open' : text === '12343412' ? 'closed' : undefined;
}

export function habStatusOf([status = 0, reason = 0, context = 0]: Uint8Array): HabStatus {
  return { status, reason, context };
}

/** Whether these are the codes of a failure, and not, say, four bytes of console output. */
export function isHabFailure({ status, reason, context }: HabStatus): boolean {
  return status === FAILURE && reason in REASONS && context in CONTEXTS;
}

/** `the signature does not match, while running a CSF or DCD command (HAB status 0x33 0x18 0xc0)`. */
export function describeHabStatus({ status, reason, context }: HabStatus): string {
  const words = [REASONS[reason] ?? 'it gave an unknown reason', CONTEXTS[context]].filter(Boolean).join(', ');
  return `${words} (HAB status ${[status, reason, context].map((code) => hex(code, 2)).join(' ')})`;
}
