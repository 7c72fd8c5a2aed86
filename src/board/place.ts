/** Where a board is. */
import type { Clock } from '../core/clock.js';
import type { UdpAddress } from '../fastboot/udp.js';
import type { UsbBus } from '../usb/bus.js';

/** The caller has claimed a USB port, and keeps it until the run ends. */
export type BoardPlace =
  | { readonly kind: 'usb'; readonly bus: UsbBus; readonly port: string }
  | { readonly kind: 'udp'; readonly address: UdpAddress; readonly clock: Clock }
  /** A board that has booted already, and is reached only by its shell. */
  | { readonly kind: 'shell'; readonly clock: Clock };

/** The `port` of a unit's events and result. */
export function portName(place: BoardPlace): string {
  if (place.kind === 'usb') return place.port;
  return place.kind === 'udp' ? `udp:${place.address.host}:${place.address.port}` : 'shell';
}

export function clockOf(place: BoardPlace): Clock {
  return place.kind === 'usb' ? place.bus.clock : place.clock;
}
