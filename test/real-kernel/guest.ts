// Boots Debian's kernel in QEMU, with real usbfs, usbhid, usb-storage and systemd-udevd. See README.md.
import fs from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { execa } from 'execa';
import { MAIN, ROOT } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { debianPackages } from '../system/support/debian.js';
import { debianKernel, packInitramfs } from '../system/support/debian-kernel.js';

const HERE = `${ROOT}test/real-kernel`;
const MODULES = [
  ...['virtio_pci', 'virtio_net', '9pnet_virtio', '9p', 'overlay'],
  ...['vhci-hcd', 'usbhid', 'hid-generic', 'usb-storage', 'sd_mod'],
];
const SLOTS = [1, 2, 3, 4];
/** The guest reaches the server of slot N on this TCP port plus N. */
const GUEST_PORT = 3240;
const NODE = fs.realpathSync(process.execPath);

/** The command line that runs flashline in the guest. */
export const FLASHLINE = `'${NODE}' '${MAIN}'`;

async function buildInitramfs(dir, shares) {
  const [linux, busybox] = await Promise.all([debianKernel(MODULES), debianPackages(['busybox-static'])]);
  const root = path.join(dir, 'root');
  fs.cpSync(`${linux}/lib`, `${root}/lib`, { recursive: true });
  fs.cpSync(`${busybox}/bin/busybox`, `${root}/bin/busybox`);
  fs.writeFileSync(`${root}/init`, fs.readFileSync(`${HERE}/init`), { mode: 0o755 });
  fs.writeFileSync(`${root}/modules`, MODULES.join('\n'));
  fs.writeFileSync(`${root}/shares`, shares.map((folder, index) => `share${index} ${folder}\n`).join(''));
  await packInitramfs(root, `${dir}/initrd`);
  return ['-kernel', `${linux}/vmlinuz`, '-initrd', `${dir}/initrd`];
}

function virtfs(tag, folder, options = ',readonly=on') {
  return ['-virtfs', `local,path=${folder},mount_tag=${tag},security_model=none,multidevs=remap${options}`];
}

/** Resolves once the guest takes scripts. It sees the project and `folders` read-only, under the same names. */
export async function bootRealKernel(folders = []) {
  const dir = scratch();
  fs.mkdirSync(`${dir}/scripts`);
  const needed = [ROOT, `${ROOT}node_modules`, path.dirname(NODE), ...folders].map((each) => fs.realpathSync(each));
  const shares = needed.filter((each) => !['/usr', ...needed].some((outer) => each.startsWith(`${outer}/`)));
  const [kernelArgs, udev] = await Promise.all([buildInitramfs(dir, shares), debianPackages(['udev'])]);
  // With restrict=on, these are all that the guest can reach. `plug` writes the script that each one runs.
  const forwards = SLOTS.map((slot) => `guestfwd=tcp:10.0.2.100:${GUEST_PORT + slot}-cmd:sh ${dir}/slot-${slot}`);
  const args = [
    ['-accel', 'tcg', '-cpu', 'max', '-m', '1024', '-nodefaults', '-display', 'none', '-no-reboot', '-serial', 'stdio'],
    kernelArgs,
    ['-append', 'console=ttyS0 loglevel=1 panic=-1 no_timer_check mitigations=off net.ifnames=0'],
    ['-nic', ['user,model=virtio-net-pci,restrict=on', ...forwards].join()],
    virtfs('usr', '/usr'),
    virtfs('udev', udev),
    virtfs('scripts', `${dir}/scripts`, ''),
    ...shares.map((folder, index) => virtfs(`share${index}`, folder)),
  ];
  const machine = execa('qemu-system-x86_64', args.flat(), { reject: false, buffer: false, stderr: 'inherit' });
  const consoleLines = createInterface({ input: machine.stdout })[Symbol.asyncIterator]();

  async function exitCodeOf(name) {
    const shown = [];
    for (let line = await consoleLines.next(); !line.done; line = await consoleLines.next()) {
      const [, status] = new RegExp(`finished ${name} (\\d+)`).exec(line.value) ?? [];
      if (status) return Number(status);
      shown.push(line.value);
    }
    throw new Error(`the guest stopped:\n${shown.join('\n')}`);
  }

  let scriptCount = 0;
  /** Runs `script` in `bash -e` as root, one at a time. Resolves with `{ exitCode, stdout, stderr, all }`. */
  async function run(script) {
    const name = `script${++scriptCount}`;
    const file = `${dir}/scripts/${name}`;
    fs.writeFileSync(`${file}.sh`, script);
    machine.stdin.write(`${name}\n`);
    const exitCode = await exitCodeOf(name);
    const [stdout, stderr] = ['out', 'err'].map((suffix) => fs.readFileSync(`${file}.${suffix}`, 'utf8').trimEnd());
    return { exitCode, stdout, stderr, all: `${stdout}\n${stderr}`.trim() };
  }

  /** As `run`, for a script that has to succeed. Resolves with its output. */
  async function sh(script) {
    const { exitCode, stdout, all } = await run(script);
    if (exitCode !== 0) throw new Error(`the guest's script ended with ${exitCode}:\n${script}\n${all}`);
    return stdout;
  }

  await exitCodeOf('boot');
  return {
    run,
    sh,
    /** Keeps the device `busId` of a USB/IP server on this host's loopback on the guest's port `1-SLOT`. */
    async plug(slot, serverPort, busId) {
      fs.writeFileSync(`${dir}/slot-${slot}`, `exec socat -b 262144 - TCP:127.0.0.1:${serverPort},nodelay`);
      await sh(`python3 -IS '${HERE}/plug.py' ${slot} ${GUEST_PORT + slot} ${busId}
        until [ -e /sys/bus/usb/devices/1-${slot}/driver ]; do sleep 0.2; done
        udevadm settle`);
    },
    async unplug(slot) {
      await sh(`kill "$(</run/plug-${slot})"
        echo ${slot - 1} >/sys/devices/platform/vhci_hcd.0/detach || true
        while [ -e /sys/bus/usb/devices/1-${slot} ]; do sleep 0.2; done`);
    },
    async stop() {
      machine.kill('SIGKILL');
      await machine;
    },
  };
}
