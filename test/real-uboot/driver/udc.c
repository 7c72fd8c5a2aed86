/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * U-Boot's gadget API on top of controller.c.
 *
 * By default it stands outside the driver model and registers gadgets itself, as ci_udc does on the i.MX6 and i.MX7.
 * With CONFIG_DM_USB_GADGET it is a device under udc-core.c, as dwc3 is on the i.MX8M Plus.
 */
#include <dm.h>
#include <errno.h>
#include <malloc.h>
#include <linux/list.h>
#include <linux/usb/ch9.h>
#include <linux/usb/gadget.h>

#include "host.h"

/* Each of U-Boot's own loops between two polls sleeps, so a poll handles a burst of events. */
#define EVENTS_PER_POLL 64
/* Mass storage counts polls to decide when to look for Ctrl-C, so only a few of the idle ones may sleep. */
#define IDLE_POLLS_PER_SLEEP 256

struct endpoint {
	struct usb_ep ep;
	int address;
	struct list_head queue;
};

struct request {
	struct usb_request req;
	struct transfer transfer;
	struct endpoint *endpoint;	/* NULL unless it is queued */
	struct list_head node;
};

/* usb_ep_autoconfig() reads an endpoint's number, direction and type from its name. */
static struct endpoint endpoints[] = {
	{ .ep.name = "ep0" },
	{ .ep.name = "ep1in-bulk" },
	{ .ep.name = "ep2out-bulk" },
	{ .ep.name = "ep3in-int" },
};

static struct usb_gadget gadget;
static struct usb_gadget_driver *driver;

#define to_endpoint(pointer) container_of(pointer, struct endpoint, ep)
#define to_request(pointer) container_of(pointer, struct request, req)

static void give_back(struct request *request, int status)
{
	struct usb_ep *ep = &request->endpoint->ep;

	list_del(&request->node);
	request->endpoint = NULL;
	request->req.status = status;
	request->req.actual = request->transfer.actual;
	if (request->req.complete)
		request->req.complete(ep, &request->req);
}

static void cancel(struct request *request, int status)
{
	controller_take_back(&request->transfer);
	give_back(request, status);
}

static void cancel_all(struct endpoint *endpoint)
{
	while (!list_empty(&endpoint->queue))
		cancel(list_first_entry(&endpoint->queue, struct request, node), -ESHUTDOWN);
}

static int ep_enable(struct usb_ep *ep, const struct usb_endpoint_descriptor *desc)
{
	ep->desc = desc;
	ep->maxpacket = usb_endpoint_maxp(desc);
	to_endpoint(ep)->address = desc->bEndpointAddress;
	controller_set_packet_size(desc->bEndpointAddress, ep->maxpacket);
	return 0;
}

static int ep_disable(struct usb_ep *ep)
{
	if (!ep->desc)
		return -EINVAL;
	ep->desc = NULL;
	controller_set_packet_size(to_endpoint(ep)->address, 0);
	cancel_all(to_endpoint(ep));
	return 0;
}

static struct usb_request *ep_alloc_request(struct usb_ep *ep, gfp_t flags)
{
	struct request *request = calloc(1, sizeof(*request));

	return request ? &request->req : NULL;
}

static void ep_free_request(struct usb_ep *ep, struct usb_request *req)
{
	free(to_request(req));
}

static int ep_queue(struct usb_ep *ep, struct usb_request *req, gfp_t flags)
{
	struct endpoint *endpoint = to_endpoint(ep);
	struct request *request = to_request(req);

	if (ep != gadget.ep0 && !ep->desc)
		return -ESHUTDOWN;
	if (request->endpoint)
		return -EBUSY;

	req->status = -EINPROGRESS;
	req->actual = 0;
	request->endpoint = endpoint;
	request->transfer = (struct transfer){
		.data = req->buf, .length = req->length, .address = endpoint->address, .owes_empty_packet = req->zero,
	};
	list_add_tail(&request->node, &endpoint->queue);
	controller_queue(&request->transfer);
	return 0;
}

static int ep_dequeue(struct usb_ep *ep, struct usb_request *req)
{
	if (!to_request(req)->endpoint)
		return -EINVAL;
	cancel(to_request(req), -ECONNRESET);
	return 0;
}

static int ep_set_halt(struct usb_ep *ep, int on)
{
	controller_set_halt(to_endpoint(ep)->address, on);
	return 0;
}

static const struct usb_ep_ops ep_ops = {
	.enable = ep_enable,
	.disable = ep_disable,
	.alloc_request = ep_alloc_request,
	.free_request = ep_free_request,
	.queue = ep_queue,
	.dequeue = ep_dequeue,
	.set_halt = ep_set_halt,
};

/* Answers a control request without the gadget: with zeros if the host reads, or else with a bare status stage. */
static void acknowledge(const struct usb_ctrlrequest *setup)
{
	static u8 zeros[2];
	static struct request answer = { .req.buf = zeros };

	answer.req.length = setup->bRequestType & USB_DIR_IN ? sizeof(zeros) : 0;
	ep_queue(gadget.ep0, &answer.req, 0);
}

static void handle_setup(const struct usb_ctrlrequest *setup)
{
	bool is_standard = (setup->bRequestType & USB_TYPE_MASK) == USB_TYPE_STANDARD;

	if (setup->bRequestType == USB_RECIP_ENDPOINT && setup->bRequest == USB_REQ_CLEAR_FEATURE) {
		controller_set_halt(le16_to_cpu(setup->wIndex), false);
		acknowledge(setup);
	} else if (is_standard && (setup->bRequest == USB_REQ_GET_STATUS || setup->bRequest == USB_REQ_SET_ADDRESS)) {
		acknowledge(setup);
	} else if (driver->setup(&gadget, setup) < 0) {
		controller_set_halt(0, true);
	}
}

static int handle_events(struct udevice *unused)
{
	static unsigned int idle_polls;

	for (int count = 0; count < EVENTS_PER_POLL && driver; count++) {
		struct controller_event event = controller_poll(++idle_polls % IDLE_POLLS_PER_SLEEP == 0);

		switch (event.kind) {
		case CONTROLLER_IDLE:
			return 0;
		case CONTROLLER_DONE:
			give_back(container_of(event.transfer, struct request, transfer), event.transfer->status);
			break;
		case CONTROLLER_SETUP:
			handle_setup((struct usb_ctrlrequest *)event.setup);
			break;
		case CONTROLLER_UNPLUGGED:
			driver->disconnect(&gadget);
			break;
		}
		idle_polls = 0;
	}
	return 0;
}

static int pull_up(struct usb_gadget *unused, int on)
{
	controller_connect(on);
	/* Mass storage puts off closing its endpoints to a loop that has ended by now, and then frees their buffers. */
	for (int i = 0; !on && i < ARRAY_SIZE(endpoints); i++) {
		ep_disable(&endpoints[i].ep);
		cancel_all(&endpoints[i]);
	}
	return 0;
}

static int start(struct usb_gadget *unused, struct usb_gadget_driver *new_driver)
{
	driver = new_driver;
	return 0;
}

static int stop(struct usb_gadget *unused)
{
	driver = NULL;
	return 0;
}

static const struct usb_gadget_ops gadget_ops = { .pullup = pull_up, .udc_start = start, .udc_stop = stop };

static void reset_gadget(void)
{
	gadget = (struct usb_gadget){
		.name = "usbip_udc", .ops = &gadget_ops, .ep0 = &endpoints[0].ep,
		.speed = USB_SPEED_HIGH, .max_speed = USB_SPEED_HIGH, .is_dualspeed = 1,
	};
	INIT_LIST_HEAD(&gadget.ep_list);
	for (int i = 0; i < ARRAY_SIZE(endpoints); i++) {
		struct usb_ep *ep = &endpoints[i].ep;

		*ep = (struct usb_ep){ .name = ep->name, .ops = &ep_ops, .maxpacket = i ? 512 : 64 };
		INIT_LIST_HEAD(&endpoints[i].queue);
		if (i)
			list_add_tail(&ep->ep_list, &gadget.ep_list);
	}
}

#if CONFIG_IS_ENABLED(DM_USB_GADGET)

static int probe(struct udevice *dev)
{
	reset_gadget();
	return usb_add_gadget_udc(NULL, &gadget);
}

static int remove(struct udevice *dev)
{
	usb_del_gadget_udc(&gadget);
	return 0;
}

U_BOOT_DRIVER(usbip_udc) = {
	.name = "usbip_udc",
	.id = UCLASS_USB_GADGET_GENERIC,
	.ops = &(const struct usb_gadget_generic_ops){ .handle_interrupts = handle_events },
	.probe = probe,
	.remove = remove,
};

U_BOOT_DRVINFO(usbip_udc) = { .name = "usbip_udc" };

#else

int dm_usb_gadget_handle_interrupts(struct udevice *dev)
{
	return handle_events(dev);
}

int usb_gadget_register_driver(struct usb_gadget_driver *new_driver)
{
	reset_gadget();
	return new_driver->bind(&gadget) ?: start(&gadget, new_driver);
}

int usb_gadget_unregister_driver(struct usb_gadget_driver *old_driver)
{
	pull_up(&gadget, false);
	old_driver->disconnect(&gadget);
	old_driver->unbind(&gadget);
	return stop(&gadget);
}

#endif
