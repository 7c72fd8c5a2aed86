# yaml-language-server: $schema=../../docs/recipe.schema.json
# NXP's i.MX6ULL EVK with mainline U-Boot, and the whole-disk image that Buildroot makes with
# board/freescale/common/imx/post-image.sh. Board facts are from U-Boot's configs/mx6ull_14x14_evk_defconfig.
version: 1
name: imx6ull-evk
soc: imx6ull

# That defconfig has no USB gadget. Build a second U-Boot with one, and with docs/flashing-u-boot.config.
loader: ${LOADER:-u-boot-fastboot.imx}
storage:
  mmc: 1 # CONFIG_SYS_MMC_ENV_DEV: the card that the board boots from

write:
  - name: disk
    image: ${BUILDROOT:-buildroot/output}/images/sdcard.img
    offset: 0
    unused: free-blocks # skips what the ext4 filesystem marks as free
  # The image holds the same file. As a write of its own, "flashline flash -b" replaces it and keeps the rest.
  - name: bootloader
    image: ${BUILDROOT:-buildroot/output}/images/u-boot-dtb.imx
    offset: 0x400
    overlay: true

verify: required
