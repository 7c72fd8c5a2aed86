# yaml-language-server: $schema=../../docs/recipe.schema.json
# Next Thing's C.H.I.P. (Allwinner R8), whose storage is raw NAND. sunxi-fel loads U-Boot, and flashline writes to the
# partitions that U-Boot knows by name: mtdparts=sunxi-nand.0:4m(spl),4m(spl-backup),4m(uboot),4m(env),-(UBI).
#
# This updates a board that has its SPL. It does not bring up a blank one:
# - The SPL needs the boot ROM's own ECC layout and "nand write.raw.noverify", which fastboot cannot do. Write it once
#   from U-Boot's console.
# - Mainline's CHIP_defconfig has no NAND driver. The loader needs one for this MLC NAND, the mtdparts above,
#   CONFIG_FASTBOOT_FLASH_NAND, and "fastboot 0" as its bootcmd.
# - Bad blocks, ECC and erase-block alignment are U-Boot's business, and the emulator models none of them.
# - Keep each image within half of CONFIG_FASTBOOT_BUF_SIZE. One over half cannot be read back, and one over the whole
#   is sent in sparse pieces, whose offsets do not allow for bad blocks.
version: 1
name: chip
soc: sun5i-r8

# Join the FEL pin to GND before plugging the board in.
loader:
  command: [sunxi-fel, --dev, "{bus}:{address}", uboot, "${LOADER:-u-boot-sunxi-with-spl.bin}"]

write:
  - name: u-boot
    image: ${BUILDROOT:-buildroot/output}/images/u-boot-dtb.bin
    partition: uboot
    erase: true
  - name: rootfs
    image: ${BUILDROOT:-buildroot/output}/images/rootfs.ubi
    partition: UBI
    erase: true
