# What "flashline demo" runs. The demo makes up the two images, in the folder that it names as IMAGES.
version: 1
name: demo
soc: imx6q
loader: ${IMAGES}/u-boot.imx
storage:
  mmc: 0
partitions:
  table: mbr
  entries:
    - { name: rootfs, start: 4MiB, size: 512MiB, type: linux, bootable: true }
write:
  - { name: bootloader, image: "${IMAGES}/u-boot.imx", offset: 0x400 }
  - { name: environment, fill: 0, offset: 768KiB, size: 8KiB }
  - { name: rootfs, image: "${IMAGES}/rootfs.img", partition: rootfs }
verify: required
boot: { via: reset }
shell: { serial: /dev/ttyUSB0, baud: 115200, user: root }
audio:
  card: imx6pcm3168
  rate: 48000
  format: S32_LE
  playback: { device: 0, channels: 4 }
  capture: { device: 1, channels: 4 }
