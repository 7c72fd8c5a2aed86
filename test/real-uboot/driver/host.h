/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the Linux side (controller.c, host.c) offers the U-Boot side (udc.c, and state.c as edited).
 * The two sides are compiled against different headers, so only plain C types appear here.
 */
#ifndef USBIP_HOST_H
#define USBIP_HOST_H

/* A buffer handed to the controller, which owns it until it is reported done or taken back. */
struct transfer {
	struct transfer *next;
	unsigned char *data;
	unsigned int length, actual;
	int address;		/* of the endpoint; 0x80 is set for IN, except on endpoint 0 */
	int owes_empty_packet;	/* an IN transfer that must end with a short packet */
	int status;
};

struct controller_event {
	enum { CONTROLLER_IDLE, CONTROLLER_DONE, CONTROLLER_SETUP, CONTROLLER_UNPLUGGED } kind;
	struct transfer *transfer;	/* for CONTROLLER_DONE */
	unsigned char setup[8];		/* for CONTROLLER_SETUP */
};

/* Starts serving USB/IP on a listening socket. */
void controller_start(int listener);
/* Puts the device on the bus or takes it off. */
void controller_connect(int on);
/* Opens an endpoint, or with a packet size of 0 closes it. */
void controller_set_packet_size(int address, unsigned int size);
/* On endpoint 0, a halt refuses the current control request only. */
void controller_set_halt(int address, int on);
void controller_queue(struct transfer *transfer);
void controller_take_back(struct transfer *transfer);
/* Returns the next event, after a wait of up to a millisecond if there is none and may_wait is set. */
struct controller_event controller_poll(int may_wait);

/* Maps RAM so that each U-Boot address is also its own pointer. Returns 0 on success. */
int host_map_ram(unsigned long size);

/* Adds a line to the file "card.log": the first sector and the number of sectors of a write or an erase. */
void host_log_change(unsigned long sector, unsigned long count);

#endif
