# SPDX-License-Identifier: GPL-2.0-or-later
obj-y += udc.o board.o controller.o host.o
obj-y += $(if $(CONFIG_XPL_BUILD),spl.o,card.o hide.o nand.o)

# These two are ordinary Linux code: they get the system's headers and none of U-Boot's flags.
$(obj)/controller.o $(obj)/host.o: $(obj)/%.o: $(src)/%.c $(src)/host.h
	$(CC) -O2 -g -Wall -Wextra -fPIC -D_GNU_SOURCE -c -o $@ $<
