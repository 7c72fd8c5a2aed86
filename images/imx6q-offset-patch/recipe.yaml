# yaml-language-server: $schema=../../docs/recipe.schema.json
# A SECO uQ7 (i.MX6Q) built with Buildroot, flashed as in Bootlin's 2015 article: partition table, boot loader,
# environment, root filesystem. The offsets of that article's flash.sh are unconfirmed. The environment's place and the
# device and partition numbers here are those of U-Boot's include/configs/secomx6quq7.h.
version: 1
name: uq7
soc: imx6q

# A second build of U-Boot, with the patch that lets "fastboot flash" take an offset, and "fastboot 0" as its bootcmd.
# A mainline one (docs/flashing-u-boot.config) works too, and can verify: leave out "access" for it.
loader: ${LOADER:-u-boot-fastboot.imx}
storage:
  mmc: 0
  access: offset-patch # it cannot read back, so units are "written, not verified"

partitions:
  table: mbr
  entries:
    - { name: rootfs, start: 4MiB, size: 512MiB, type: linux, bootable: true }

write:
  - name: bootloader
    image: ${BUILDROOT:-buildroot/output}/images/u-boot.imx
    offset: 0x400
  # Zeros have a bad CRC, so U-Boot takes its built-in environment.
  - { name: environment, fill: 0, offset: 768KiB, size: 8KiB }
  # U-Boot loads /boot/uImage from it (BR2_LINUX_KERNEL_INSTALL_TARGET).
  - name: rootfs
    image: ${BUILDROOT:-buildroot/output}/images/rootfs.ext4
    partition: rootfs
