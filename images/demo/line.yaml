# What "flashline station --emulate" runs without a recipe. It makes up the files, in the folder that it names as IMAGES.
version: 1
name: demo-line
soc: imx6q
loader: ${IMAGES}/u-boot.imx
identity:
  serial: { prefix: "DEMO-", first: 1, count: 999999, digits: 6 }
  mac: { first: "02:00:00:00:10:00", count: 999999 }
storage:
  mmc: 0
write:
  - { name: bootloader, image: "${IMAGES}/u-boot.imx", offset: 0x400 }
  - name: environment
    environment: { from: "${IMAGES}/env.txt", set: { "serial#": "${unit.serial}", ethaddr: "${unit.mac}" } }
    offset: 768KiB
    size: 8KiB
  - { name: rootfs, image: "${IMAGES}/rootfs.img", offset: 4MiB }
shell: { serial: /dev/ttyUSB0 }
audio:
  card: imx6pcm3168
  rate: 48000
  format: S32_LE
  playback: { device: 0, channels: 2 }
  capture: { device: 1, channels: 2 }
