# yaml-language-server: $schema=../../docs/recipe.schema.json
# A Toradex Colibri i.MX7D with eMMC (not the NAND modules), on a carrier with a PCM3168A codec. Board facts are from
# U-Boot's configs/colibri_imx7_emmc_defconfig and include/configs/colibri_imx7.h.
version: 1
name: colibri-imx7
soc: imx7d

# That defconfig, merged with docs/flashing-u-boot.config.
loader: ${LOADER:-u-boot-fastboot.imx}
storage:
  mmc: 0
  # "ack" is unconfirmed. It must agree with the fuses: compare with "mmc partconf 0" on a module that boots.
  partconf: { boot: boot0, ack: true }

partitions:
  table: mbr
  entries:
    - { name: boot, start: 4MiB, size: 60MiB, type: fat32, bootable: true }
    - { name: rootfs, start: 64MiB, size: 2GiB, type: linux }

write:
  - name: bootloader
    image: ${BUILDROOT:-buildroot/output}/images/u-boot-dtb.imx
    area: boot0
    offset: 0x400
  - name: boot
    image: ${BUILDROOT:-buildroot/output}/images/boot.vfat
    partition: boot
  - name: rootfs
    image: ${BUILDROOT:-buildroot/output}/images/rootfs.ext4
    partition: rootfs

# Toradex's config block, with the module's serial number and MAC address, is the last sector of boot0. U-Boot's
# environment is the 8 KiB before it, and stays too. The size of boot0 depends on the eMMC, and is under 32 MiB.
keep:
  - { name: config block, area: boot0, offset: 1MiB, size: 31MiB }

verify: required

# A module that was put in recovery mode by a switch or jumper returns there after a reset: use "via: operator" then.
boot: { via: reset }

# The test of audio.yaml, which describes the wiring. Without the codec, pass --skip audio.
shell:
  serial: ${CONSOLE:-/dev/ttyUSB0}
audio:
  card: ${CARD:-imx7pcm3168}
  rate: 48000
  format: [S32_LE, S24_LE] # later kernels have dropped S32_LE from this driver
  playback: { device: 0, channels: 4 }
  capture: { device: 1, channels: 4 }
  starts: 3 # an SAI can start on the wrong slot
  preset: pcm3168a
  mixer:
    Master Playback Volume: 0dB
    DAC1 Playback Volume: 0dB
    DAC2 Playback Volume: 0dB
    DAC1 Invert Switch: off
    DAC2 Invert Switch: off
    DAC De-Emphasis: Disabled
    Master Capture Volume: 0dB
    ADC1 Capture Volume: 0dB
    ADC2 Capture Volume: 0dB
    ADC1 Mute Switch: off
    ADC2 Mute Switch: off
    ADC1 Invert Switch: off
    ADC2 Invert Switch: off
    ADC1 High-Pass Filter Switch: on
    ADC2 High-Pass Filter Switch: on
