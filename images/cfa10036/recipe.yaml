# yaml-language-server: $schema=../../docs/recipe.schema.json
# A Crystalfontz CFA-10036 (i.MX28), whose storage is its microSD card, with the .sdcard image that
# meta-freescale-3rdparty's conf/machine/cfa10036.conf makes.
version: 1
name: cfa10036
soc: imx28

# That machine boots barebox and makes no loader for flashline. You need a U-Boot for this board ("make u-boot.sb")
# with docs/flashing-u-boot.config, which may mean porting one, such as the i.MX28 EVK's.
loader: ${LOADER:-u-boot-fastboot.sb}
storage:
  mmc: 0

write:
  # A whole card. The ROM boots from its partition of type 0x53, which holds the boot loader.
  - name: disk
    image: ${DEPLOY:-tmp/deploy/images/cfa10036}/${IMAGE:-core-image-minimal-cfa10036}.sdcard
    offset: 0
