// The emulated ROMs drop a download when a command comes. These devices are less forgiving.
import { expect, it } from 'vitest';
import { systemClock } from '../../src/core/clock.js';
import { HidLink } from '../../src/rom/protocol/hid-link.js';
import { Sdp } from '../../src/rom/protocol/sdp.js';
import { getInStep } from '../../src/rom/resume.js';
import { usbError } from '../../src/usb/errors.js';

/** Gets in step with a device that still awaits `awaited` data reports. Resolves with the reports that it was sent. */
async function resume({ awaited, endpoints, takesCommandByControl }) {
  const seen = [];
  const replies = [];
  async function take(way, [id]) {
    seen.push(`${way} ${id}`);
    if (id === 1 && way === 'control' && takesCommandByControl) awaited = 0;
    if (id === 1 ? awaited === 0 : --awaited === 0) {
      replies.push(Buffer.from('0356787856', 'hex'), Buffer.from('04f0f0f0f0', 'hex'));
    }
  }
  const device = {
    port: '1-1',
    interfaces: [{ number: 0, classCode: 3, endpoints: endpoints.map((address) => ({ address })) }],
  };
  const connection = {
    device,
    controlOut: (_, report) => take('control', report),
    transferOut: (_, report) => take('interrupt', report),
    transferIn: async () => replies.shift() ?? Promise.reject(usbError('usb-timeout', '1-1')),
    close: async () => {},
  };
  await HidLink.with({ clock: systemClock, open: async () => connection }, device, {}, (link) =>
    getInStep(link, new Sdp(link)),
  );
  expect([awaited, replies]).toEqual([0, []]);
  return seen;
}

it('finishes the download of a ROM that takes nothing else, with not a report too many', async () => {
  expect(await resume({ awaited: 2, endpoints: [0x81] })).toEqual(['control 1', 'control 2', 'control 2', 'control 1']);
});

it('reaches an SPL by control transfers when its interrupt endpoint is stuck in a download', async () => {
  const spl = { awaited: 500, endpoints: [0x81, 0x01], takesCommandByControl: true };
  expect(await resume(spl)).toEqual(['interrupt 1', 'control 1']);
});

it('gives up on a device that never answers', async () => {
  await expect(resume({ awaited: Infinity, endpoints: [0x81] })).rejects.toMatchObject({ code: 'usb-timeout' });
});
