/** The udev rules that let an ordinary user open a board in each of its stages, and keep a desktop off its storage. */
import { SOCS } from '../../soc/chips.js';

/** It must sort before systemd's 73-seat-late.rules, which acts on the `uaccess` tag. */
export const UDEV_RULES_FILE = '/etc/udev/rules.d/70-flashline.rules';

/** In this order: udevd looks the group up as it reads the rules, and does not read an unchanged file again. */
export const UDEV_STEPS: readonly string[] = [
  'sudo groupadd --force --system plugdev',
  `flashline doctor --udev | sudo tee ${UDEV_RULES_FILE}`,
  'sudo udevadm control --reload',
  'sudo udevadm trigger --subsystem-match=usb',
];

/** A device that flashline may have to open. Without `productId`, every product of the vendor. */
export interface UsbIdentity {
  readonly name: string;
  readonly vendorId: number;
  readonly productId?: number;
}

/** From uuu's libuuu/config.cpp and U-Boot's configs/. A mainline SPL has its fastboot's product id plus 0xfff. */
const LATER_STAGES: readonly UsbIdentity[] = [
  { name: 'SPL', vendorId: 0x0525, productId: 0xb4a4 },
  { name: 'fastboot', vendorId: 0x0525, productId: 0xa4a5 },
  { name: "NXP's SPL", vendorId: 0x1fc9, productId: 0x0151 },
  { name: "NXP's fastboot", vendorId: 0x1fc9, productId: 0x0152 },
  { name: "mainline SPL on NXP's boards", vendorId: 0x1fc9, productId: 0x1151 },
  { name: 'Android fastboot', vendorId: 0x18d1, productId: 0x0d02 },
  { name: 'Allwinner fastboot', vendorId: 0x1f3a, productId: 0x1010 },
  { name: "Boundary Devices' SPL and fastboot", vendorId: 0x3016 },
  { name: "Toradex's SPL and fastboot", vendorId: 0x1b67 },
];

/** Every boot ROM in the chip table, then the stages that follow them. */
export const BOARD_IDENTITIES: readonly UsbIdentity[] = [
  ...SOCS.flatMap(({ name, usb: { vendorId, productIds } }) =>
    productIds.map((productId) => ({ name: `${name} boot ROM`, vendorId, productId })),
  ),
  ...LATER_STAGES,
];

/** A vendor or product id as udev and lsusb spell it. */
export function usbIdText(id: number): string {
  return id.toString(16).padStart(4, '0');
}

/** Two lines, because from version 258 systemd drops the whole of one that names a missing group. */
function rules(vendorId: number, productIds: readonly number[]): string[] {
  const products = productIds.length === 0 ? '' : `ATTR{idProduct}=="${productIds.map(usbIdText).join('|')}", `;
  const match = `SUBSYSTEM=="usb", ATTR{idVendor}=="${usbIdText(vendorId)}", ${products}`;
  return [`${match}TAG+="uaccess"`, `${match}MODE="0660", GROUP="plugdev"`];
}

/** U-Boot's mass storage has the ids of its fastboot. Mounting a filesystem changes it, and udisks heeds this mark. */
function noMountRule({ vendorId, productId }: UsbIdentity): string {
  const product = productId === undefined ? '' : `ATTRS{idProduct}=="${usbIdText(productId)}", `;
  return `SUBSYSTEM=="block", ATTRS{idVendor}=="${usbIdText(vendorId)}", ${product}ENV{UDISKS_IGNORE}="1", ENV{UDISKS_AUTO}="0"`;
}

/** The rules for `identities` in the fewest lines, two for each vendor. */
export function shortUdevRules(identities: readonly UsbIdentity[]): string[] {
  return [...new Set(identities.map(({ vendorId }) => vendorId))].flatMap((vendor) =>
    rules(
      vendor,
      identities.flatMap(({ vendorId, productId }) => (vendorId === vendor ? (productId ?? []) : [])),
    ),
  );
}

/** The text of a rules file, without a final line feed. Its comments say how to install it. */
export function udevRules(): string {
  return [
    '# To install these rules:',
    ...UDEV_STEPS.map((step) => `#   ${step}`),
    '# Whoever is logged in at the screen gets access. Over SSH or as a service, join the group plugdev.',
    ...BOARD_IDENTITIES.flatMap(({ name, vendorId, productId }) => [
      `# ${name}`,
      ...rules(vendorId, productId === undefined ? [] : [productId]),
    ]),
    '# Keep a desktop from mounting a board while it is backed up.',
    ...LATER_STAGES.filter(({ name }) => name.includes('fastboot')).map(noMountRule),
  ].join('\n');
}
