/** Decides who is answered: the holder of the token if there is one, and never a page of another site. */
import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { InputError } from '../../core/errors.js';
import { isLoopback } from './access.js';

/** The longest that browsers keep a cookie. */
const COOKIE_LIFE_SECONDS = 400 * 86_400;

/** Takes the same time wherever the texts differ, and whatever their lengths. */
function isSameSecret(given: string, secret: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(given), digest(secret));
}

/** A host's cookies go to all of its ports, so each station has its own, and none holds the token itself. */
function cookieOf(token: string, { socket: { localPort } }: IncomingMessage): string {
  return `flashline-${localPort}=${createHmac('sha256', token).update(`cookie ${localPort}`).digest('hex')}`;
}

export class Guard {
  constructor(private readonly token: string | undefined) {}

  /** Stops DNS rebinding, by which a site gives its own name our address. Such a site never has the token. */
  checkHost({ headers: { host = '' } }: IncomingMessage): void {
    if (this.token !== undefined || isLoopback(host.replace(/:\d+$/, ''))) return;
    throw new InputError('request-foreign', 'without a token, the station answers only to a loopback address', {
      hint: 'Use 127.0.0.1 or localhost in the URL, or start the station with a token.',
    });
  }

  /** Lets through programs, our own page, and an address typed into the browser. */
  checkCaller(request: IncomingMessage): void {
    const { host, origin, 'sec-fetch-site': site = 'none' } = request.headers;
    const isOwnOrigin = origin === undefined || origin === `http://${host}` || origin === `https://${host}`;
    if (!isOwnOrigin || (site !== 'same-origin' && site !== 'none')) {
      throw new InputError('request-foreign', "another site's page may not use the station", {
        hint: "Use the station's own page, or call the API from a program.",
      });
    }
    if (!this.isAuthorized(request)) {
      throw new InputError('token-needed', "the station's token is missing or wrong", {
        hint: 'Send "Authorization: Bearer TOKEN", or open /?token=TOKEN once in a browser.',
      });
    }
  }

  isAuthorized(request: IncomingMessage): boolean {
    if (this.token === undefined) return true;
    const { authorization = '', cookie = '' } = request.headers;
    const bearer = /^Bearer +(\S+)$/i.exec(authorization)?.[1];
    if (bearer !== undefined) return isSameSecret(bearer, this.token);
    const ours = cookieOf(this.token, request);
    return cookie.split(';').some((each) => isSameSecret(each.trim(), ours));
  }

  /** The `Set-Cookie` values for a browser that shows `given`: none, if it is not the token. */
  cookiesFor(request: IncomingMessage, given: string): string[] {
    // A query spells a space as "+", and no token has a space.
    if (this.token === undefined || !isSameSecret(given.replaceAll(' ', '+'), this.token)) return [];
    return [`${cookieOf(this.token, request)}; Path=/; Max-Age=${COOKIE_LIFE_SECONDS}; HttpOnly; SameSite=Strict`];
  }
}
