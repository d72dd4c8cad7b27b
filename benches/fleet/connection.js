// One HTTP/1.1 connection that writes prepared bytes, because node:http would be slower than what it measures.
import { once } from "node:events";
import net from "node:net";

/** @typedef {{status: number, body: Buffer}} Answer */

export class Connection {
  #socket;
  /** @type {Buffer} */
  #received = Buffer.alloc(0);
  /** @type {{request: Buffer | string, resolve: (answer: Answer) => void, reject: (error: Error) => void}[]} */
  #open = [];

  /** @param {net.Socket} socket */
  constructor(socket) {
    this.#socket = socket;
    socket.on("data", (chunk) => this.#read(chunk));
    socket.on("error", () => {});
    socket.on("close", () => this.#open.splice(0).forEach(({ reject }) => reject(new Error("the connection closed"))));
  }

  /** @param {number} port */
  static async open(port) {
    const socket = net.connect({ host: "127.0.0.1", port, noDelay: true });
    await once(socket, "connect");
    return new Connection(socket);
  }

  /**
   * @param {Buffer | string} request
   * @returns {Promise<Answer>}
   */
  send(request) {
    return new Promise((resolve, reject) => {
      if (this.#socket.destroyed) return reject(new Error("the connection closed"));
      // One at a time: Envoy takes pipelined requests for a flood.
      if (this.#open.push({ request, resolve, reject }) === 1) this.#socket.write(request);
    });
  }

  close() {
    this.#socket.destroy();
  }

  /** @param {Buffer} chunk */
  #read(chunk) {
    let bytes = this.#received.length > 0 ? Buffer.concat([this.#received, chunk]) : chunk;
    for (let end; (end = bytes.indexOf("\r\n\r\n")) >= 0;) {
      const head = bytes.toString("latin1", 0, end);
      const total = end + 4 + Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0);
      if (bytes.length < total) break;
      this.#open.shift()?.resolve({ status: Number(head.slice(9, 12)), body: bytes.subarray(end + 4, total) });
      if (this.#open[0]) this.#socket.write(this.#open[0].request);
      bytes = bytes.subarray(total);
    }
    this.#received = bytes;
  }
}

/**
 * `allowed`, or the code of a gateway's refusal.
 * @param {Answer} answer
 * @returns {string}
 */
export const outcome = ({ status, body }) => (status === 200 ? "allowed" : JSON.parse(body.toString()).code);
