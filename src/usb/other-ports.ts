/** A stage that links at USB 3 appears on another port, and not every host says which ports are one socket. */
import { RunError } from '../core/errors.js';
import type { UsbBus, UsbDevice } from './bus.js';
import { isSameDevice } from './watch.js';

const CURE =
  'If that is this board, it has moved to USB 3, and this host does not pair the two halves of the socket. ' +
  'Connect it through a USB 2 cable or hub, or give its slot a "twin" in the station file.';

function describe({ vendorId, productId, port }: UsbDevice): string {
  return `${[vendorId, productId].map((id) => id.toString(16).padStart(4, '0')).join(':')} on port ${port}`;
}

/** Takes the error for a stage's absence, and names in it any such stage that has appeared on a port that is nobody's. */
export type ExplainAbsence = (missing: RunError) => Promise<RunError>;

/** Call it before the stage can appear. A device elsewhere is never taken for the board: it may be another. */
export function watchOtherPorts(bus: UsbBus, port: string, isStage: (device: UsbDevice) => boolean): ExplainAbsence {
  const before = bus.list();
  const isElsewhere = (device: UsbDevice): boolean => device.port !== port && device.port !== bus.twinOf(port);
  const isNew = (device: UsbDevice): boolean => !before.some((old) => isSameDevice(old, device));
  return async (missing) => {
    const strays: UsbDevice[] = [];
    for (const device of bus.list().filter((each) => isElsewhere(each) && isNew(each) && isStage(each))) {
      const release = await bus.reserve(device.port);
      release?.();
      if (release) strays.push(device);
    }
    if (strays.length === 0) return missing;
    return new RunError(missing.code, `${missing.message}; meanwhile, ${strays.map(describe).join(' and ')} appeared`, {
      hint: CURE,
      details: { appearedOn: strays.map((device) => device.port).join(', ') },
    });
  };
}
