/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Logs each change to the SD card, and gives it faults. These are switched by U-Boot variables, in hexadecimal:
 *   card_stuck   writes and erases succeed, but leave this sector as it was
 *   card_broken  reads and writes that include this sector fail
 *   card_heals   if set, those two faults end with the first write that they strike
 *   card_wrap    the card has only this many sectors, and shows them again and again
 *   card_pause   the card is busy for two seconds after this many changes
 */
#include <dm.h>
#include <env.h>
#include <event.h>
#include <mmc.h>
#include <os.h>

#include "host.h"

#define PAUSE_MICROSECONDS 2000000
#define NO_SECTOR ULONG_MAX

static const struct dm_mmc_ops *sound;

static void move_sector(struct udevice *dev, ulong sector, int command, char *buffer)
{
	struct mmc_cmd cmd = { .cmdidx = command, .cmdarg = sector };
	struct mmc_data data = { .dest = buffer, .blocks = 1, .blocksize = MMC_MAX_BLOCK_LEN };

	sound->send_cmd(dev, &cmd, &data);
}

static bool includes(const struct mmc_cmd *cmd, const struct mmc_data *data, ulong sector)
{
	return sector >= cmd->cmdarg && sector - cmd->cmdarg < data->blocks;
}

static int send_to_faulty_card(struct udevice *dev, struct mmc_cmd *cmd, struct mmc_data *data)
{
	ulong stuck = env_get_hex("card_stuck", NO_SECTOR), broken = env_get_hex("card_broken", NO_SECTOR);
	ulong wrap = env_get_hex("card_wrap", 0);
	bool moves_sectors = data && data->blocksize == MMC_MAX_BLOCK_LEN;
	bool writes = moves_sectors && data->flags == MMC_DATA_WRITE;
	char kept[MMC_MAX_BLOCK_LEN];
	int status;

	if (writes && env_get("card_heals") && (includes(cmd, data, stuck) || includes(cmd, data, broken))) {
		env_set("card_stuck", NULL);
		env_set("card_broken", NULL);
	}
	if (moves_sectors && includes(cmd, data, broken))
		return -EIO;
	if (moves_sectors && wrap) {
		for (ulong i = 0; i < data->blocks; i++)
			move_sector(dev, (cmd->cmdarg + i) % wrap, cmd->cmdidx, data->dest + i * MMC_MAX_BLOCK_LEN);
		return 0;
	}
	if (stuck >= mmc_get_blk_desc(mmc_get_mmc_dev(dev))->lba)
		return sound->send_cmd(dev, cmd, data);

	move_sector(dev, stuck, MMC_CMD_READ_SINGLE_BLOCK, kept);
	status = sound->send_cmd(dev, cmd, data);
	move_sector(dev, stuck, MMC_CMD_WRITE_SINGLE_BLOCK, kept);
	return status;
}

static void log_change(ulong sector, ulong count)
{
	static ulong changes;

	host_log_change(sector, count);
	if (++changes == env_get_hex("card_pause", 0))
		os_usleep(PAUSE_MICROSECONDS);
}

static int send_command(struct udevice *dev, struct mmc_cmd *cmd, struct mmc_data *data)
{
	static ulong erase_first, erase_last;
	int status = send_to_faulty_card(dev, cmd, data);

	switch (cmd->cmdidx) {
	case SD_CMD_ERASE_WR_BLK_START:
		erase_first = cmd->cmdarg;
		break;
	case SD_CMD_ERASE_WR_BLK_END:
		erase_last = cmd->cmdarg;
		break;
	case MMC_CMD_ERASE:
		log_change(erase_first, erase_last - erase_first + 1);
		break;
	case MMC_CMD_WRITE_SINGLE_BLOCK:
	case MMC_CMD_WRITE_MULTIPLE_BLOCK:
		if (!status)
			log_change(cmd->cmdarg, data->blocks);
	}
	return status;
}

/* Puts send_command() in front of the sandbox's own driver. */
static int add_faults(void)
{
	static struct dm_mmc_ops ops;
	static struct driver driver;
	struct udevice *dev;

	if (uclass_first_device_err(UCLASS_MMC, &dev))
		return 0;
	sound = dev->driver->ops;
	ops = *sound;
	ops.send_cmd = send_command;
	driver = *dev->driver;
	driver.ops = &ops;
	dev->driver = &driver;
	return 0;
}
EVENT_SPY_SIMPLE(EVT_LAST_STAGE_INIT, add_faults);
