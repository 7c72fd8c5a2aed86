/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The command "hide" makes this one build behave as a build with fewer options, until the next start. */
#include <command.h>
#include <fastboot.h>
#include <part.h>
#include <linux/errno.h>
#include <linux/string.h>

static bool has_ucmd = true, has_oem_run = true, has_numbered_targets = true, has_whole_card_target = true;
static int (*full_crc32)(struct cmd_tbl *, int, int, char *const[]);

int __real_fastboot_handle_command(char *command, char *response);
int __real_part_get_info_by_dev_and_name_or_num(const char *interface, const char *name, struct blk_desc **device,
						struct disk_partition *info, int allow_whole_device);

static bool starts_with(const char *text, const char *start)
{
	return !strncmp(text, start, strlen(start));
}

/* The linker's --wrap sends each fastboot command here. The refusal is that of a build without the option. */
int __wrap_fastboot_handle_command(char *command, char *response)
{
	bool is_uuu_command = starts_with(command, "UCmd") || starts_with(command, "ACmd");
	char unknown_target[] = "flash:no-such-target";

	if ((is_uuu_command && !has_ucmd) || (starts_with(command, "oem run") && !has_oem_run)) {
		fastboot_fail("Unsupported command", response);
		return -1;
	}
	if (!has_whole_card_target && !strcmp(command, "flash:mmc0"))
		command = unknown_target;
	return __real_fastboot_handle_command(command, response);
}

/* Fastboot asks this for a name that is not in the card's table, such as "0:0". */
int __wrap_part_get_info_by_dev_and_name_or_num(const char *interface, const char *name, struct blk_desc **device,
						struct disk_partition *info, int allow_whole_device)
{
	if (!has_numbered_targets)
		return -ENOENT;
	return __real_part_get_info_by_dev_and_name_or_num(interface, name, device, info, allow_whole_device);
}

static int crc32_without_verify(struct cmd_tbl *command, int flag, int argc, char *const argv[])
{
	return argc > 1 && !strcmp(argv[1], "-v") ? CMD_RET_USAGE : full_crc32(command, flag, argc, argv);
}

static bool hide(const char *name)
{
	struct cmd_tbl *command = find_cmd(name), *crc32 = find_cmd("crc32");

	if (!strcmp(name, "UCmd")) {
		has_ucmd = false;
	} else if (!strcmp(name, "oem-run")) {
		has_oem_run = false;
	} else if (!strcmp(name, "N:0")) {
		has_numbered_targets = false;
	} else if (!strcmp(name, "mmc0")) {
		has_whole_card_target = false;
	} else if (!strcmp(name, "crc32-v") && crc32 && !full_crc32) {
		full_crc32 = crc32->cmd;
		crc32->cmd = crc32_without_verify;
	} else if (command) {
		command->name = "(hidden)";
	} else {
		return false;
	}
	return true;
}

static int do_hide(struct cmd_tbl *command, int flag, int argc, char *const argv[])
{
	for (int i = 1; i < argc; i++)
		if (!hide(argv[i]))
			return CMD_RET_USAGE;
	return CMD_RET_SUCCESS;
}

U_BOOT_CMD(hide, CONFIG_SYS_MAXARGS, 0, do_hide, "behave as a build that lacks these",
	   "NAME... - a command, or UCmd, oem-run, crc32-v, N:0 or mmc0");
