/** Where the station listens, and the token that it asks for. Checked before anything else is started. */
import { isIPv4, isIPv6 } from 'node:net';
import { InputError } from '../../core/errors.js';

export const DEFAULT_PORT = 8470;
const DEFAULT_HOST = '127.0.0.1';
const MAX_PORT = 65_535;
const ADDRESS = /^(?:(?:\[(?<ipv6>[\da-f:.]+)\]|(?<name>[\w.-]+)):)?(?<port>\d{1,5})$/i;
/** RFC 6750's characters, which go into a header and a URL as they are. */
const TOKEN = /^[\w.~+/=-]{16,256}$/;

export interface Access {
  readonly host: string;
  /** Without one, the default port, or a free one if that is taken. */
  readonly port?: number | undefined;
  readonly token?: string | undefined;
}

/** Whether `host` can only mean this machine. Any other name is in the hands of whoever runs its DNS. */
export function isLoopback(host: string): boolean {
  return ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));
}

function parseAddress(listen: string): Access {
  const { ipv6, name, port } = ADDRESS.exec(listen)?.groups ?? {};
  if (port === undefined || Number(port) > MAX_PORT || (ipv6 !== undefined && !isIPv6(ipv6))) {
    throw new InputError('usage', `"${listen}" is not an address to listen on`, {
      hint: `Give PORT or HOST:PORT, such as ${DEFAULT_PORT}, 0.0.0.0:${DEFAULT_PORT} or [::1]:${DEFAULT_PORT}.`,
    });
  }
  return { host: ipv6 ?? name ?? DEFAULT_HOST, port: Number(port) };
}

/** Reads `[HOST:]PORT`, and refuses an address that other machines can reach unless there is a token. */
export function parseAccess(listen: string | undefined, token: string | undefined): Access {
  const address = listen === undefined ? { host: DEFAULT_HOST } : parseAddress(listen);
  const hint = 'Set FLASHLINE_TOKEN, or give --token. "openssl rand -hex 16" makes one.';
  if (token !== undefined && !TOKEN.test(token)) {
    throw new InputError('usage', 'a token is 16 to 256 letters, digits and characters of "-._~+/="', { hint });
  }
  if (token === undefined && !isLoopback(address.host)) {
    throw new InputError('token-needed', `listening on ${address.host} needs a token, as other machines can reach it`, {
      hint,
    });
  }
  return { ...address, token };
}
