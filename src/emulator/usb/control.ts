/** Endpoint 0: answers the standard requests, and hands the rest to the gadget. */
import type { ControlSetup } from '../../usb/bus.js';
import { describe, HID_REPORT } from './descriptors.js';
import type { Gadget, Refusal } from './gadget.js';

const GET_STATUS = 0;
const CLEAR_FEATURE = 1;
const GET_DESCRIPTOR = 6;
const GET_CONFIGURATION = 8;
const SET_CONFIGURATION = 9;
const GET_INTERFACE = 10;
const SET_INTERFACE = 11;
const HID_SET_IDLE = 10;
const TYPE_MASK = 0x60;
const CLASS_TO_INTERFACE = 0x21;
const DIRECTION_IN = 0x80;
const NOTHING = new Uint8Array();

/** The hub request that resets a port. USB/IP carries it to the device. */
export const PORT_RESET: ControlSetup = { requestType: 0x23, request: 3, value: 4, index: 0 };

/** Whether an endpoint address or a request type points to the host. */
export function isIn(addressOrRequestType: number): boolean {
  return (addressOrRequestType & DIRECTION_IN) !== 0;
}

function isPortReset({ requestType, request, value }: ControlSetup): boolean {
  return requestType === PORT_RESET.requestType && request === PORT_RESET.request && value === PORT_RESET.value;
}

/** Whether a request belongs to enumeration and upkeep, rather than to the gadget's protocol. */
export function isHousekeeping(setup: ControlSetup): boolean {
  const isSetIdle = setup.requestType === CLASS_TO_INTERFACE && setup.request === HID_SET_IDLE;
  return (setup.requestType & TYPE_MASK) === 0 || isSetIdle || isPortReset(setup);
}

/** Whether a request makes the device set up its endpoints again. */
export function resetsEndpoints(setup: ControlSetup): boolean {
  const isStandard = (setup.requestType & TYPE_MASK) === 0;
  return isPortReset(setup) || (isStandard && [SET_CONFIGURATION, SET_INTERFACE].includes(setup.request));
}

function standardAnswer(gadget: Gadget, setup: ControlSetup): Uint8Array | Refusal {
  switch (setup.request) {
    case GET_DESCRIPTOR: {
      const bytes = describe(gadget.descriptors, setup);
      if (bytes.length === 0) return 'stall';
      if (setup.value >> 8 === HID_REPORT) gadget.reportDescriptorRead?.();
      return bytes;
    }
    case GET_STATUS:
      return Uint8Array.of(0, 0);
    case GET_CONFIGURATION:
      return Uint8Array.of(1);
    case GET_INTERFACE:
      return Uint8Array.of(0);
    case CLEAR_FEATURE:
    case SET_CONFIGURATION:
    case SET_INTERFACE:
      return NOTHING;
    default:
      return 'stall';
  }
}

/** The data that a control request gets: none, for an OUT request that was accepted. */
export function answerControl(gadget: Gadget, setup: ControlSetup, data: Uint8Array): Uint8Array | Refusal {
  if ((setup.requestType & TYPE_MASK) === 0) return standardAnswer(gadget, setup);
  if (isHousekeeping(setup)) return NOTHING;
  if (isIn(setup.requestType)) return 'stall';
  const outcome = gadget.controlOut?.(setup, data) ?? 'stall';
  return outcome === 'ok' ? NOTHING : outcome;
}
