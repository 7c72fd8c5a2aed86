/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The "silicon" of the device controller: a USB/IP server for one high-speed device.
 *
 * It has a thread of its own because real hardware goes on while U-Boot is busy or hung: buffers that are already
 * queued still fill and drain, and the host can still cancel a transfer. Data moves between the host's URBs and
 * U-Boot's buffers packet by packet, so short packets, empty packets and overflows mean what they mean on a cable.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "host.h"

#define DIRECTION_IN 0x80
#define LARGEST_URB (64 << 20)

/* The wire format is that of Linux's Documentation/usb/usbip_protocol.rst. Numbers are big-endian. */
enum { OP_DEVLIST = 0x01118005, OP_IMPORT = 0x01118003, OP_IS_REQUEST = 0x8000 };
enum { CMD_SUBMIT = 1, CMD_UNLINK, RET_SUBMIT, RET_UNLINK };
enum { URB_ZERO_PACKET = 0x40, SPEED_HIGH = 3 };

struct header {
	uint32_t command, seqnum, device, is_in, endpoint;
	union { uint32_t flags, victim, status; };
	uint32_t length, unused[3];
	unsigned char setup[8];
};

/* The ids and classes are left at zero: clients read them from the descriptors. */
struct device_record {
	char path[256], busid[32];
	uint32_t bus, number, speed;
	unsigned char ids_and_classes[12];
};

struct urb {
	struct urb *next;
	uint32_t seqnum, length, actual;
	bool is_in, owes_empty_packet;
	bool announced;		/* U-Boot has been told of this control request */
	unsigned char setup[8], data[];
};

struct endpoint {
	struct urb *urbs;
	struct transfer *transfers;
	unsigned int packet_size;
	bool halted;
};

/* The lock guards everything below it. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t activity = PTHREAD_COND_INITIALIZER;
static struct endpoint endpoints[32];
static struct transfer *done;
static bool connected, unplugged;
/* The connection of the host that has imported the device. Only the thread opens and closes it. */
static int link_fd = -1;
/* U-Boot has left the bus since that import. */
static bool link_is_stale;

#define CONTROL (&endpoints[0])
#define EACH_ENDPOINT(ep) for (struct endpoint *ep = endpoints; ep < endpoints + 32; ep++)
#define MIN(a, b) ((a) < (b) ? (a) : (b))

#define APPEND(list, item) do {						\
	__typeof__(item) *end = (list);					\
	while (*end)							\
		end = &(*end)->next;					\
	(item)->next = NULL;						\
	*end = (item);							\
} while (0)

static struct endpoint *endpoint_at(int address)
{
	int number = address & 15;

	return &endpoints[number && (address & DIRECTION_IN) ? 16 + number : number];
}

static bool receive(int fd, void *data, size_t size)
{
	for (ssize_t got; size; size -= got, data = (char *)data + got)
		if ((got = recv(fd, data, size, MSG_WAITALL)) <= 0)
			return false;
	return true;
}

/* A failure is not reported: the thread notices a dead connection when it next reads. */
static void send_parts(int fd, void *head, size_t head_size, void *body, size_t body_size)
{
	struct iovec parts[] = { { head, head_size }, { body, body_size } };

	sendmsg(fd, &(struct msghdr){ .msg_iov = parts, .msg_iovlen = 2 }, MSG_NOSIGNAL);
}

static void finish_urb(struct endpoint *ep, int status)
{
	struct urb *urb = ep->urbs;
	struct header reply = {
		.command = htonl(RET_SUBMIT), .seqnum = htonl(urb->seqnum),
		.status = htonl(status), .length = htonl(urb->actual),
	};

	send_parts(link_fd, &reply, sizeof(reply), urb->data, urb->is_in ? urb->actual : 0);
	ep->urbs = urb->next;
	free(urb);
}

static void finish_transfer(struct endpoint *ep, int status)
{
	struct transfer *transfer = ep->transfers;

	ep->transfers = transfer->next;
	transfer->status = status;
	APPEND(&done, transfer);
}

static void drop_urbs(void)
{
	EACH_ENDPOINT(ep)
		for (struct urb *urb; (urb = ep->urbs); free(urb))
			ep->urbs = urb->next;
}

/* Copies as much of a packet as both the first URB and the first transfer have room for, and returns that size. */
static unsigned int copy_packet(struct endpoint *ep, unsigned int packet)
{
	struct urb *urb = ep->urbs;
	struct transfer *transfer = ep->transfers;
	unsigned int size = MIN(packet, MIN(urb->length - urb->actual, transfer->length - transfer->actual));

	if (urb->is_in)
		memcpy(urb->data + urb->actual, transfer->data + transfer->actual, size);
	else
		memcpy(transfer->data + transfer->actual, urb->data + urb->actual, size);
	urb->actual += size;
	transfer->actual += size;
	return size;
}

static void move_packet_in(struct endpoint *ep)
{
	struct urb *urb = ep->urbs;
	struct transfer *transfer = ep->transfers;
	unsigned int packet = MIN(ep->packet_size, transfer->length - transfer->actual);
	unsigned int lost = packet - copy_packet(ep, packet);
	bool is_short = packet < ep->packet_size;

	transfer->actual += lost;
	if (is_short || urb->actual == urb->length)
		finish_urb(ep, lost ? -EOVERFLOW : 0);
	if (is_short || (transfer->actual == transfer->length && !transfer->owes_empty_packet))
		finish_transfer(ep, 0);
}

static void move_packet_out(struct endpoint *ep)
{
	struct urb *urb = ep->urbs;
	struct transfer *transfer = ep->transfers;
	unsigned int packet = MIN(ep->packet_size, urb->length - urb->actual);
	unsigned int lost = packet - copy_packet(ep, packet);
	bool is_short = packet < ep->packet_size;

	urb->actual += lost;
	if (is_short || (urb->actual == urb->length && !urb->owes_empty_packet))
		finish_urb(ep, 0);
	if (is_short || transfer->actual == transfer->length)
		finish_transfer(ep, lost ? -EOVERFLOW : 0);
}

/* Moves whatever can move on an endpoint. Until both sides are ready, the host sees the equivalent of NAKs. */
static void pump(struct endpoint *ep)
{
	if (ep == CONTROL) {
		/* One transfer answers one request, data and status stage together. */
		while (ep->transfers) {
			bool is_awaited = ep->urbs && ep->urbs->announced;

			if (is_awaited) {
				copy_packet(ep, ep->urbs->length);
				finish_urb(ep, 0);
			}
			finish_transfer(ep, is_awaited ? 0 : -ECONNRESET);
		}
		return;
	}
	while (ep->urbs && ep->halted)
		finish_urb(ep, -EPIPE);
	while (ep->urbs && ep->transfers && ep->packet_size)
		(ep->urbs->is_in ? move_packet_in : move_packet_out)(ep);
}

static void unlink_urb(const struct header *request)
{
	struct header reply = { .command = htonl(RET_UNLINK), .seqnum = request->seqnum };

	EACH_ENDPOINT(ep) {
		for (struct urb **at = &ep->urbs, *urb; (urb = *at); at = &urb->next) {
			if (urb->seqnum != ntohl(request->victim))
				continue;
			*at = urb->next;
			free(urb);
			reply.status = htonl(-ECONNRESET);
			break;
		}
	}
	send_parts(link_fd, &reply, sizeof(reply), NULL, 0);
}

static struct urb *receive_urb(const struct header *request)
{
	uint32_t length = ntohl(request->length);
	struct urb *urb = length <= LARGEST_URB ? malloc(sizeof(*urb) + length) : NULL;

	if (!urb)
		return NULL;
	*urb = (struct urb){
		.seqnum = ntohl(request->seqnum), .length = length, .is_in = request->is_in,
		.owes_empty_packet = ntohl(request->flags) & URB_ZERO_PACKET,
	};
	memcpy(urb->setup, request->setup, sizeof(urb->setup));
	if (urb->is_in || receive(link_fd, urb->data, length))
		return urb;
	free(urb);
	return NULL;
}

/* Serves one message from the host. Returns false when the connection is over. */
static bool serve_link(void)
{
	struct header request;
	struct urb *urb = NULL;

	if (!receive(link_fd, &request, sizeof(request)))
		return false;
	if (ntohl(request.command) == CMD_SUBMIT ? !(urb = receive_urb(&request)) : ntohl(request.command) != CMD_UNLINK)
		return false;

	pthread_mutex_lock(&lock);
	if (link_is_stale) {
		free(urb);
	} else if (urb) {
		struct endpoint *ep = endpoint_at(ntohl(request.endpoint) | (urb->is_in ? DIRECTION_IN : 0));

		APPEND(&ep->urbs, urb);
		pump(ep);
	} else {
		unlink_urb(&request);
	}
	pthread_mutex_unlock(&lock);
	pthread_cond_signal(&activity);
	return true;
}

static void close_link(void)
{
	pthread_mutex_lock(&lock);
	drop_urbs();
	close(link_fd);
	link_fd = -1;
	unplugged = !link_is_stale;
	pthread_mutex_unlock(&lock);
}

/* Answers a new connection, which asks for the list of devices or imports this one. */
static void serve_operation(int fd)
{
	struct device_record record = { "/sys/devices/u-boot", "", htonl(1), htonl(2), htonl(SPEED_HIGH), { 0 } };
	uint32_t request[2] = { 0 }, code;
	char busid[33] = "";

	snprintf(record.busid, sizeof(record.busid), "%s", getenv("USB_PORT") ?: "1-1");
	receive(fd, request, sizeof(request));
	code = ntohl(request[0]);
	if (code == OP_IMPORT)
		receive(fd, busid, 32);

	pthread_mutex_lock(&lock);
	/* The old connection must be gone before the device shows again, or the host would miss the unplug. */
	bool listed = connected && !(link_fd >= 0 && link_is_stale);
	bool imported = code == OP_IMPORT && listed && link_fd < 0 && !strcmp(busid, record.busid);
	uint32_t reply[3] = { htonl(code & ~OP_IS_REQUEST), htonl(code == OP_IMPORT && !imported), htonl(listed) };

	if (code == OP_DEVLIST)
		send_parts(fd, reply, 12, &record, listed ? sizeof(record) : 0);
	else if (code == OP_IMPORT)
		send_parts(fd, reply, 8, &record, imported ? sizeof(record) : 0);
	if (imported) {
		setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
		link_fd = fd;
		link_is_stale = false;
	} else {
		close(fd);
	}
	pthread_mutex_unlock(&lock);
}

static void *serve(void *listener)
{
	for (;;) {
		struct pollfd ready[] = { { (intptr_t)listener, POLLIN, 0 }, { link_fd, POLLIN, 0 } };
		int fd;

		poll(ready, 2, -1);
		if (ready[1].revents && !serve_link())
			close_link();
		if (ready[0].revents && (fd = accept4(ready[0].fd, NULL, NULL, SOCK_CLOEXEC)) >= 0)
			serve_operation(fd);
	}
	return NULL;
}

void controller_start(int listener)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, serve, (void *)(intptr_t)listener))
		abort();
}

void controller_connect(int on)
{
	pthread_mutex_lock(&lock);
	connected = on;
	if (!on) {
		drop_urbs();
		unplugged = false;
		link_is_stale = true;
		if (link_fd >= 0)
			shutdown(link_fd, SHUT_WR);
	}
	pthread_mutex_unlock(&lock);
}

void controller_set_packet_size(int address, unsigned int size)
{
	pthread_mutex_lock(&lock);
	endpoint_at(address)->packet_size = size;
	endpoint_at(address)->halted = false;
	pthread_mutex_unlock(&lock);
}

void controller_set_halt(int address, int on)
{
	struct endpoint *ep = endpoint_at(address);

	pthread_mutex_lock(&lock);
	if (ep != CONTROL)
		ep->halted = on;
	else if (on && ep->urbs && ep->urbs->announced)
		finish_urb(ep, -EPIPE);
	pump(ep);
	pthread_mutex_unlock(&lock);
}

void controller_queue(struct transfer *transfer)
{
	struct endpoint *ep = endpoint_at(transfer->address);

	pthread_mutex_lock(&lock);
	APPEND(&ep->transfers, transfer);
	pump(ep);
	pthread_mutex_unlock(&lock);
}

static void remove_transfer(struct transfer **at, struct transfer *transfer)
{
	while (*at && *at != transfer)
		at = &(*at)->next;
	if (*at)
		*at = transfer->next;
}

void controller_take_back(struct transfer *transfer)
{
	pthread_mutex_lock(&lock);
	remove_transfer(&endpoint_at(transfer->address)->transfers, transfer);
	remove_transfer(&done, transfer);
	pthread_mutex_unlock(&lock);
}

static struct controller_event next_event(void)
{
	struct controller_event event = { .kind = CONTROLLER_IDLE };

	if (done) {
		event.kind = CONTROLLER_DONE;
		event.transfer = done;
		done = done->next;
	} else if (unplugged) {
		event.kind = CONTROLLER_UNPLUGGED;
		unplugged = false;
	} else if (CONTROL->urbs && !CONTROL->urbs->announced) {
		event.kind = CONTROLLER_SETUP;
		memcpy(event.setup, CONTROL->urbs->setup, sizeof(event.setup));
		CONTROL->urbs->announced = true;
	}
	return event;
}

struct controller_event controller_poll(int may_wait)
{
	struct controller_event event;
	struct timespec until;

	pthread_mutex_lock(&lock);
	event = next_event();
	if (event.kind == CONTROLLER_IDLE && may_wait) {
		clock_gettime(CLOCK_REALTIME, &until);
		until.tv_nsec += 1000000;
		until.tv_sec += until.tv_nsec / 1000000000;
		until.tv_nsec %= 1000000000;
		pthread_cond_timedwait(&activity, &lock, &until);
		event = next_event();
	}
	pthread_mutex_unlock(&lock);
	return event;
}
