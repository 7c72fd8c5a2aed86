import { openFastboot } from '../../src/fastboot/usb.js';
import { probeMedia } from '../../src/storage/media/media.js';
import { BusShare } from '../../src/uboot/bus-share.js';
import { recogniseUBoot } from '../../src/uboot/uboot.js';
import { waitForDevice } from '../../src/usb/watch.js';
import { PORT, workbench } from '../support/workbench.js';

/** An emulated board in fastboot, and its storage as probing finds it. */
export async function probed(boardOptions = {}) {
  const { bus, board, clock } = workbench({ start: 'fastboot', ...boardOptions });
  const client = await openFastboot(bus, await waitForDevice(bus, PORT, () => true, { timeoutMs: 5000 }));
  const options = { spec: {}, socs: [], share: new BusShare(clock), needsDevice: true };
  return { bus, board, medium: (await probeMedia(await recogniseUBoot(client), options)).card };
}
