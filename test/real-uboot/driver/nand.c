/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Makes the NAND chip move whole pages only, as the i.MX's controller does. The sandbox chip can do nothing else. */
#include <event.h>
#include <nand.h>
#include <linux/mtd/rawnand.h>

static int forbid_subpages(void)
{
	struct mtd_info *mtd = get_nand_dev_by_index(0);
	struct nand_chip *chip;

	if (!mtd)
		return 0;
	chip = mtd_to_nand(mtd);
	chip->options = (chip->options | NAND_NO_SUBPAGE_WRITE) & ~NAND_SUBPAGE_READ;
	chip->subpagesize = mtd->writesize;
	mtd->subpage_sft = 0;
	return 0;
}
EVENT_SPY_SIMPLE(EVT_LAST_STAGE_INIT, forbid_subpages);
