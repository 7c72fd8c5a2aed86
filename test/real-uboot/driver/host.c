/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The few things that the board needs from Linux and the sandbox does not supply. */
#include <arpa/inet.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "host.h"

/* The usual vm.mmap_min_addr. */
#define LOWEST_ADDRESS 0x10000
/* A reset, and the SPL's jump, execute a program anew. The socket is left open here, so that the port stays. */
#define LISTENER_FD 100

int host_map_ram(unsigned long size)
{
	void *start = (void *)LOWEST_ADDRESS;
	int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;

	return mmap(start, size - LOWEST_ADDRESS, PROT_READ | PROT_WRITE, flags, -1, 0) != start;
}

void host_log_change(unsigned long sector, unsigned long count)
{
	int file = open("card.log", O_WRONLY | O_CREAT | O_APPEND, 0644);

	dprintf(file, "%lu %lu\n", sector, count);
	close(file);
}

/* Returns a socket listening on 127.0.0.1, whose port is written to the file "usbip.port". */
static int listener(void)
{
	struct sockaddr_in address = { .sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
	socklen_t size = sizeof(address);
	int fd, file;

	if (fcntl(LISTENER_FD, F_GETFD) >= 0)
		return LISTENER_FD;

	fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
	file = open("usbip.port", O_WRONLY | O_CREAT | O_TRUNC, 0644);
	if (fd < 0 || file < 0 || bind(fd, (void *)&address, size) || listen(fd, SOMAXCONN) ||
	    getsockname(fd, (void *)&address, &size) || dup2(fd, LISTENER_FD) < 0) {
		perror("usbip");
		exit(1);
	}
	dprintf(file, "%d\n", ntohs(address.sin_port));
	close(file);
	close(fd);
	return LISTENER_FD;
}

static void __attribute__((constructor)) power_on(void)
{
	/* U-Boot polls its console, but makes only a terminal non-blocking. */
	fcntl(STDIN_FILENO, F_SETFL, fcntl(STDIN_FILENO, F_GETFL) | O_NONBLOCK);
	controller_start(listener());
}
