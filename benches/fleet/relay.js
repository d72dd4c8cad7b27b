// A TCP relay on loopback: a stretch of network that can be cut.
import { once } from "node:events";
import net from "node:net";

export class Relay {
  port = 0;
  #isCut = false;
  /** @type {Set<net.Socket>} */
  #sockets = new Set();
  #server;

  /** @param {number} target */
  constructor(target) {
    this.#server = net.createServer({ noDelay: true }, (near) => {
      const far = net.connect({ host: "127.0.0.1", port: target, noDelay: true });
      this.#carry(near, far);
      this.#carry(far, near);
    });
  }

  /** @param {number} target A loopback port. */
  static async start(target) {
    const relay = new Relay(target);
    await once(relay.#server.listen(0, "127.0.0.1"), "listening");
    relay.port = /** @type {net.AddressInfo} */ (relay.#server.address()).port;
    return relay;
  }

  /** Swallows every byte, and tells neither end. */
  cut() {
    this.#isCut = true;
  }

  /** Connections that have lost bytes cannot go on, so all are closed. */
  mend() {
    this.#isCut = false;
    for (const socket of this.#sockets) socket.destroy();
  }

  stop() {
    this.#server.close();
    this.mend();
  }

  /**
   * @param {net.Socket} from
   * @param {net.Socket} to
   */
  #carry(from, to) {
    this.#sockets.add(from);
    from.on("data", (bytes) => this.#isCut || to.write(bytes));
    from.on("error", () => {});
    from.on("close", () => {
      this.#sockets.delete(from);
      if (!this.#isCut) to.end();
    });
  }
}
