import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { shellSection } from '../../src/recipe/shell-section.js';
import { parseYaml } from '../../src/recipe/yaml-file.js';

const read = (text) =>
  parseYaml(text, 'shell.yaml', {
    what: 'shell',
    code: 'recipe-invalid',
    manual: 'docs/shell.md',
    schema: shellSection,
  }).data;

describe('the shell section', () => {
  it.each([
    ['serial: /dev/ttyUSB0', { kind: 'serial', path: '/dev/ttyUSB0', baud: 115_200, user: 'root', timeoutMs: 120_000 }],
    ['{ serial: COM3, baud: "9600", timeout: "30", prompt: "> " }', { baud: 9600, timeoutMs: 30_000, prompt: '>' }],
    ['{ serial: a, password: 00123 }', { password: '00123' }],
    ['{ serial: a, password: 12e3 }', { password: '12e3' }],
    ['{ serial: a, password: 1234 }', { password: '1234' }],
    ['{ ssh: a, password: "" }', { password: undefined }],
    ['ssh: board.local', { kind: 'ssh', host: 'board.local', port: 22, user: 'root' }],
    ['{ ssh: "test@192.0.2.7:2222", key: id }', { host: '192.0.2.7', port: 2222, user: 'test', key: 'id' }],
    ['{ ssh: "[fe80::1%eth1]:23", user: test }', { host: 'fe80::1%eth1', port: 23, user: 'test' }],
    ['adb: true', { kind: 'adb', device: undefined }],
    ['adb: "true"', { kind: 'adb', device: undefined }],
    ['adb: 0123456789', { kind: 'adb', device: '0123456789' }],
    ['local: true', { kind: 'local' }],
  ])('reads %s', (text, spec) => expect(read(text)).toMatchObject(spec));

  it.each([
    ['user: root', 'needs one of'],
    ['serial: a\nssh: b', 'shell.yaml:2: ssh: cannot go with "serial"'],
    ['serial: a\nkey: b', 'shell.yaml:2: key: has no meaning with "serial"'],
    ['serial: a\nbuad: 9600', 'Did you mean "baud"'],
    ['serial: a\nbaud: fast', 'baud: must be a whole number'],
    ['serial: a\npassword: "a\\rreboot"', 'password: must be one line'],
    ['ssh: -oProxyCommand=x', 'ssh: must be [USER@]HOST'],
    ['ssh: root@-x', 'ssh: must be [USER@]HOST'],
    ['ssh: a\nuser: -x', 'user: must be letters'],
    ['ssh: a:70000', 'port from 1 to 65535'],
    ['ssh: a@b\nuser: c', 'user: cannot differ from a'],
    ['adb: -d', 'adb: must be true, or'],
    ['adb: false', 'adb: must be true, or'],
    ['local: false', 'local: must be true'],
  ])('refuses %j', (text, message) => expect(() => read(text)).toThrow(message));

  it('never gives ssh a host or user that it would take for an option', () => {
    const word = fc.string({ unit: fc.constantFrom(...'a1-@:[]% ') });
    fc.assert(
      fc.property(word, (ssh) => {
        const { data } = shellSection.safeParse({ ssh });
        if (data) expect(`${data.user}@${data.host}`).toMatch(/^\w\S*@[\w:]\S*$/);
      }),
      { numRuns: 500 },
    );
  });

  it('describes every key in its JSON Schema', () => {
    const { properties } = z.toJSONSchema(shellSection, { io: 'input' });
    expect(Object.keys(properties).filter((key) => properties[key].description)).toHaveLength(10);
  });
});
