"""plug.py SLOT PORT BUSID: keeps a USB/IP device on the guest's USB port 1-SLOT, through each re-enumeration.

`usbip attach` would take the first free port, which moves a board between two of its stages.
"""
import os, select, socket, struct, sys, time

HOST = '10.0.2.100'
VERSION, IMPORT_REQUEST, IMPORT_REPLY = 0x111, 0x8003, 3
slot, port, bus_id = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3].encode()


def attach_until_hangup():
    with socket.create_connection((HOST, port)) as link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(struct.pack('>HHI32s', VERSION, IMPORT_REQUEST, 0, bus_id))
        if link.recv(8, socket.MSG_WAITALL) != struct.pack('>HHI', VERSION, IMPORT_REPLY, 0):
            return
        bus, address, speed = struct.unpack_from('>III', link.recv(312, socket.MSG_WAITALL), 288)
        for _ in range(100):  # The port stays taken for a moment after its last device has left.
            try:
                with open('/sys/devices/platform/vhci_hcd.0/attach', 'w') as attach:
                    attach.write(f'{slot - 1} {link.fileno()} {bus << 16 | address} {speed}')
                break
            except OSError:
                time.sleep(0.05)
        else:
            return
        hangup = select.poll()
        hangup.register(link, select.POLLRDHUP)
        hangup.poll()


if child := os.fork():
    with open(f'/run/plug-{slot}', 'w') as pid_file:
        pid_file.write(str(child))
    os._exit(0)
os.setsid()
os.closerange(0, 3)
while True:
    try:
        attach_until_hangup()
    except (OSError, struct.error):
        pass
    time.sleep(0.3)
