# yaml-language-server: $schema=../../docs/recipe.schema.json
# A finished unit on NXP's i.MX6Q SABRE SD: its own certificate and key, checks, and a closed chip. Send it to the line as
# a signed release, and put the CA, in ca/, and each unit's calibration, in calibration/, beside the zip:
#
#   flashline pack recipe.yaml --output product.zip --sign release.pem
#   flashline station product.zip --trust release.pub --allow-fuses
#
# THIS CLOSES THE CHIP FOR EVER. Try it with --emulate, and then on one board with --skip fuses,reset-pin. Board facts are
# from U-Boot's include/configs/mx6sabre_common.h, and unconfirmed: check the eMMC's number with "mmc list".
version: 1
name: imx6q-secure
soc: imx6q

# An open chip takes it unsigned. One that is signed for USB can flash a closed unit again, and so is a master key.
loader: ${LOADER:-u-boot-fastboot.imx}
storage:
  mmc: ${MMC:-2}

identity:
  serial: { prefix: "GW-", first: 1, count: 5000, digits: 5 }

write:
  # An MBR, with FAT in partition 1 and room for the calibration in partition 2. Linux mounts a writable /data.
  - { name: disk, image: "${DEPLOY:-deploy}/product.wic", offset: 0 }
  # Signed, and built without CONFIG_FASTBOOT_UUU_SUPPORT.
  - { name: bootloader, image: "${DEPLOY:-deploy}/u-boot-signed.imx", offset: 0x400, overlay: true }
  - { name: calibration, image: "calibration/${unit.serial}.bin", partition: 2, overlay: true }
  - { name: certificate, image: "${unit.dir}/device.pem", partition: 1, path: /certs/device.pem }

verify: required

steps:
  - name: issue
    when: before-write
    host: [sh, issue-certificate.sh, "${unit.serial}", "${unit.dir}", ca/ca.pem, ca/ca.key]
  - { name: certificate-found, uboot: "fatsize mmc ${MMC:-2}:1 /certs/device.pem" }
  # Only for an eMMC whose reset pin is wired.
  - { name: reset-pin, uboot: "mmc rst-function ${MMC:-2} 1", permanent: true }
  - { name: key, put: "${unit.dir}/device.key", to: /data/device.key, mode: "0600" }
  - name: temperature
    run: [cat, /sys/class/thermal/thermal_zone0/temp]
    measure: { unit: m°C, min: 10000, max: 80000 }
  - { name: led, when: last, ask: Is the power LED lit? }

# SRK_fuse.bin is what "srktool -e" writes.
secureBoot: { srk: "${DEPLOY:-deploy}/SRK_fuse.bin", close: true, permanent: true }

boot: { via: operator } # who sets the boot switches to the eMMC
shell:
  serial: ${CONSOLE:-/dev/ttyUSB0}
