/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The end of the SPL. It cannot run the ARM code that it has loaded, so it reports it and starts the sandbox's U-Boot. */
#include <hang.h>
#include <os.h>
#include <spl.h>
#include <asm/state.h>
#include <u-boot/crc.h>

/* The linker's --wrap sends f_sdp.c's jump to a legacy image here. */
void __noreturn __wrap_jump_to_image_no_args(struct spl_image_info *image)
{
	char **argv = state_get_current()->argv;
	char program[256];

	printf("SPL: jump to %lx; loaded %x bytes at %lx, crc32 %08x\n", (ulong)image->entry_point, image->size,
	       (ulong)image->load_addr, crc32(0, (void *)(ulong)image->load_addr, image->size));
	if (!sandbox_find_next_phase(program, sizeof(program), false)) {
		argv[0] = program;
		os_relaunch(argv);
	}
	hang();
}

/* A FIT returns to the SPL's main code, whose jump --wrap cannot reach. It calls this hook first. */
void spl_perform_fixups(struct spl_image_info *image)
{
	__wrap_jump_to_image_no_args(image);
}
