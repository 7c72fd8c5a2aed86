# yaml-language-server: $schema=../../docs/recipe.schema.json
# NXP's i.MX8M Plus EVK with a Yocto image, laid out as uuu's "emmc_all" does it: the image in the user area, and the
# boot loader in boot0.
version: 1
name: imx8mp-evk
soc: imx8mp

# NXP's U-Boot starts fastboot when it came over USB, so one build serves as the loader and is stored too.
loader: ${DEPLOY:-tmp/deploy/images/imx8mpevk}/imx-boot
storage:
  mmc: 2 # the eMMC; 1 is the SD slot
  partconf: { boot: boot0, ack: false }

write:
  - name: disk
    # Before Yocto 4.3 the name has no ".rootfs".
    image: ${DEPLOY:-tmp/deploy/images/imx8mpevk}/${IMAGE:-core-image-base-imx8mpevk.rootfs}.wic.zst
    # Only the blocks that it lists are written. Those that it does not, such as a saved environment, stay.
    bmap: ${DEPLOY:-tmp/deploy/images/imx8mpevk}/${IMAGE:-core-image-base-imx8mpevk.rootfs}.wic.bmap
    offset: 0
  # This chip looks at 0 in a boot partition, and at 32 KiB in the user area.
  - name: bootloader
    image: ${DEPLOY:-tmp/deploy/images/imx8mpevk}/imx-boot
    area: boot0
    offset: 0
