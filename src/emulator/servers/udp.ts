/** Offers a board's fastboot over UDP. */
import dgram from 'node:dgram';
import { once } from 'node:events';
import type { EmulatedBoard } from '../board.js';
import { cannotListen, type EmulatorServer, LOOPBACK } from './server.js';

/** The board answers while it is in fastboot. */
export async function serveUdp(board: EmulatedBoard, port = 0): Promise<EmulatorServer> {
  const socket = dgram.createSocket('udp4', (packet, sender) => {
    // A reply that cannot be sent is a lost datagram, and the host asks again.
    board.receiveDatagram(packet, (reply) => socket.send(reply, sender.port, sender.address, () => undefined));
  });
  await once(socket.bind(port, LOOPBACK), 'listening').catch((cause: unknown) => {
    socket.close();
    throw cannotListen(port, cause);
  });
  return { port: socket.address().port, close: () => new Promise((resolve) => socket.close(resolve)) };
}
