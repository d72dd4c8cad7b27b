import { once } from "node:events";
import http from "node:http";

/**
 * A request as a test server received it.
 * @typedef {object} Received
 * @property {string} method
 * @property {string} url The request target, unchanged.
 * @property {Record<string, string[] | undefined>} headers Every value of each header, by lower-case name.
 * @property {Record<string, string[] | undefined>} trailers
 * @property {string} body One character a byte.
 */

/** An HTTP server on a free loopback port. It never keeps the process alive. */
export class LoopbackServer {
  port = 0;
  #server;

  /** @param {(request: Received, response: http.ServerResponse) => unknown} respond Gets whole requests. */
  constructor(respond) {
    // No idle time-out: closing a connection just as Envoy reuses it would be a stray 503.
    const options = { maxHeaderSize: 1 << 20, keepAliveTimeout: 0 };
    this.#server = http.createServer(options, (request, response) => {
      let body = "";
      request.setEncoding("latin1");
      request.on("data", (chunk) => (body += chunk));
      request.on("end", () => {
        const { method = "", url = "", headersDistinct: headers, trailersDistinct: trailers } = request;
        respond({ method, url, headers, trailers, body }, response);
      });
    });
    this.#server.on("connection", (socket) => socket.unref());
  }

  /** @param {(request: http.IncomingMessage) => void} listener Called on the headers, before any body. */
  onHeaders(listener) {
    this.#server.on("request", listener);
  }

  async listen() {
    this.#server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }).unref();
    await once(this.#server, "listening");
    this.port = /** @type {import("node:net").AddressInfo} */ (this.#server.address()).port;
    return this;
  }

  stop() {
    this.#server.close();
    this.#server.closeAllConnections();
  }
}
