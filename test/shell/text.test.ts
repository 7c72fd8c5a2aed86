// The parsers of what a console, the agent and adb print.
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { chooseDevice } from '../../src/shell/adb.js';
import { loaderLine } from '../../src/shell/agent-script.js';
import { LinkLog, plainText } from '../../src/shell/console-text.js';
import { quote } from '../../src/shell/quote.js';
import { readReply } from '../../src/shell/reply.js';

const latin1 = fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes).toString('latin1'));

describe('a reply', () => {
  function reply(payload) {
    const content = `0 ${payload.length} 0\n${payload}`;
    const sum = createHash('md5').update(content, 'latin1').digest('hex');
    return { header: `<id 7 ${content.length} ${sum}>`, content };
  }
  const payloadOf = (text) => readReply(text, 'id', 7).block?.bytes.toString('latin1');
  const insert = (text, at, extra) =>
    text.slice(0, at % (text.length + 1)) + extra + text.slice(at % (text.length + 1));

  it.each(['[    3.141592] usb 1-1: new device\r\n', 'usb 1-1: new device\r\n'])(
    'survives %j anywhere in it',
    (message) => {
      fc.assert(
        fc.property(latin1, fc.nat(), (payload, at) => {
          const { header, content } = reply(payload);
          const text = `before\r\n${header}${insert(content, at, message)}`;
          expect(payloadOf(text)).toBe(payload);
          expect(readReply(text, 'id', 7).noise).toBe(`before\r\n${message}`);
        }),
      );
    },
  );

  it('keeps what only looks like a kernel message', () => {
    const payload = '[    1.000000] from a file\r\n[    2.000000] from dmesg\n';
    const { header, content } = reply(payload);
    expect(payloadOf(header + content)).toBe(payload);
    expect(payloadOf(header + insert(content, 20, '[    9.000000] real\r\n'))).toBe(payload);
  });

  it('survives a terminal that doubles line ends', () => {
    const { header, content } = reply('a\nb\r\nc');
    expect(payloadOf(header + content.replaceAll('\n', '\r\n'))).toBe('a\nb\r\nc');
  });

  it('is right or absent, however it is cut or changed', () => {
    fc.assert(
      fc.property(latin1, fc.nat(), fc.nat(400), latin1, (payload, place, cut, extra) => {
        const whole = Object.values(reply(payload)).join('');
        const at = place % whole.length;
        expect([payload, undefined]).toContain(payloadOf(whole.slice(0, at) + extra + whole.slice(at + cut)));
      }),
      { numRuns: 500 },
    );
  });

  it("is not another request's", () => {
    expect(readReply(Object.values(reply('late')).join(''), 'id', 8).block).toBeUndefined();
  });
});

describe('what is typed', () => {
  it('is printable ASCII for any word', () => {
    const word = fc.string({ unit: 'binary' }).filter((text) => !text.includes('\0'));
    fc.assert(fc.property(word, (text) => /^[ -~]+$/.test(quote(text))));
  });

  it('cannot hold a NUL', () => expect(() => quote('a\0b')).toThrow('NUL'));

  it("fits POSIX's shortest terminal line at the board's own prompt", () => {
    expect(loaderLine('01234567').length).toBeLessThan(255);
  });
});

describe('the log', () => {
  it('reads as the screen did', () => {
    expect(plainText('\x1b]0;title\x07\x1b[1;32m~ #\x1b[0m \x1b[6nlx\b \bs\r\n\b')).toBe('~ # ls\n');
  });

  it('hides the password however it arrives', () => {
    const log = new LinkLog('sécret');
    for (const byte of Buffer.from('a séc\x1b[0mret b séc')) log.add(String.fromCharCode(byte));
    expect(log.text('ret')).toBe('a *** b ***');
  });

  it('is bounded, and keeps the end', () => {
    const log = new LinkLog();
    for (let count = 0; count < 100; count++) log.add(`${count} ${'x'.repeat(9999)}\n`);
    expect(log.text().length).toBeLessThanOrEqual(256 * 1024);
    expect(log.text()).toMatch(/^\d+ x[\s\S]*\n99 x+\n$/);
  });

  it('is safe to print for any bytes', () => {
    fc.assert(fc.property(latin1, (text) => !/[^\P{Cc}\n\t]/u.test(new LinkLog().text(text))));
  });
});

describe("adb's list of devices", () => {
  const listing = (...lines) =>
    ['* daemon started successfully', 'List of devices attached', ...lines, ''].join('\r\n');

  it('gives the only device, or the named one, once it is ready', () => {
    expect(chooseDevice(listing())).toBeUndefined();
    expect(chooseDevice(listing('a\toffline'))).toBeUndefined();
    expect(chooseDevice(listing('a\tdevice'))).toBe('a');
    expect(chooseDevice(listing('a\tdevice'), 'b')).toBeUndefined();
    expect(chooseDevice(listing('a\tunauthorized', 'b\tdevice'), 'b')).toBe('b');
  });

  it('refuses several, also under one serial number, and one that is locked', () => {
    expect(() => chooseDevice(listing('a\tdevice', 'b\toffline'))).toThrow('several devices: a, b');
    expect(() => chooseDevice(listing('a\tdevice', 'a\tdevice'), 'a')).toThrow('several');
    expect(() => chooseDevice(listing('a\tunauthorized'))).toThrow('may not use a');
  });

  it('never gives a device that was not asked for', () => {
    const junk = fc.string({ unit: fc.constantFrom('a', 'b', '\t', '\n', 'device') });
    fc.assert(
      fc.property(junk, (text) => {
        fc.pre(text.split('a\t').length <= 2);
        expect(['a', undefined]).toContain(chooseDevice(text, 'a'));
      }),
    );
  });
});
