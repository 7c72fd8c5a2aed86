/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What an i.MX board's own code would supply: the SPL's USB ids, and fuses. */
#include <dm.h>
#include <errno.h>
#include <fuse.h>
#include <g_dnl.h>

#define SPL_PRODUCT_ID 0xb4a4
#define SPL_RELEASE 0x0500

/* The sandbox board panics if this class is missing, but is content to find it empty. */
UCLASS_DRIVER(cros_ec) = { .id = UCLASS_CROS_EC, .name = "cros_ec" };

static bool is_sdp;

/* Hosts know an SPL by these ids, and "sdp 0" may stand in for one. */
int g_dnl_bind_fixup(struct usb_device_descriptor *device, const char *name)
{
	is_sdp = !strcmp(name, "usb_dnl_sdp");
	device->idProduct = cpu_to_le16(is_sdp ? SPL_PRODUCT_ID : CONFIG_USB_GADGET_PRODUCT_NUM);
	return 0;
}

int g_dnl_get_board_bcd_device_number(int usual)
{
	return is_sdp ? SPL_RELEASE : usual;
}

/* 16 banks of 8 words, blank at every start. Burning sets bits; there are no shadow registers. */
static u32 fuses[16][8];

static bool fuse_exists(u32 bank, u32 word)
{
	return bank < ARRAY_SIZE(fuses) && word < ARRAY_SIZE(fuses[0]);
}

int fuse_sense(u32 bank, u32 word, u32 *value)
{
	if (!fuse_exists(bank, word))
		return -EINVAL;
	*value = fuses[bank][word];
	return 0;
}

int fuse_read(u32 bank, u32 word, u32 *value)
{
	return fuse_sense(bank, word, value);
}

int fuse_prog(u32 bank, u32 word, u32 value)
{
	if (!fuse_exists(bank, word))
		return -EINVAL;
	fuses[bank][word] |= value;
	return 0;
}

int fuse_override(u32 bank, u32 word, u32 value)
{
	return -ENOSYS;
}
