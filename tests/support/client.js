import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import https from "node:https";
import net from "node:net";
import { text } from "node:stream/consumers";
import { Reply } from "./reply.js";
import { PATIENCE_MS } from "./wait.js";

/**
 * @typedef {object} Request
 * @property {string} [token] Sent in `authorization`.
 * @property {string} [scheme] Of `authorization`; `Bearer` by default.
 * @property {string} [method]
 * @property {string} [path] Sent exactly as written; `/orders` by default.
 * @property {string} [host] `api.test` by default.
 * @property {Record<string, string | string[] | undefined>} [headers] An array repeats the header. A character is a byte.
 * @property {string | Buffer} [body]
 * @property {Record<string, string>} [trailers]
 * @property {import("node:tls").ConnectionOptions} [tls] Connects with TLS.
 * @property {http.Agent} [agent] Without one, each request has a connection of its own.
 * @property {AbortSignal} [signal] Hangs up.
 */

export const HOST = "api.test";

/** @param {Request} request */
function headerLines({ token, scheme = "Bearer", headers = {} }) {
  const lines = Object.entries(headers).flatMap(([name, values = []]) => [values].flat().map((value) => [name, value]));
  if (token !== undefined) lines.unshift(["authorization", `${scheme} ${token}`]);
  return /** @type {[string, string][]} */ (lines);
}

/** Talks to one loopback port. */
export class Client {
  /** @param {number} port */
  constructor(port) {
    this.port = port;
  }

  /**
   * One HTTP/1.1 request.
   * @param {Request} [request]
   * @returns {Promise<Reply>}
   */
  send(request = {}) {
    const { outgoing, reply } = this.begin(request);
    if (request.trailers) outgoing.addTrailers(request.trailers);
    outgoing.end(request.body);
    return reply;
  }

  /**
   * Starts a request, and leaves its body and its end to the caller.
   * @param {Request} request
   */
  begin(request) {
    const { method = "GET", path = "/orders", host = HOST, body, trailers, tls, agent = false, signal } = request;
    const lines = [["host", host], ...headerLines(request)];
    if (trailers) lines.push(["transfer-encoding", "chunked"]);
    else if (body !== undefined) lines.push(["content-length", String(Buffer.byteLength(body))]);
    const options = { host: "127.0.0.1", port: this.port, method, path, headers: lines.flat(), agent, signal };
    const outgoing = (tls ? https : http).request({ ...options, ...tls, maxHeaderSize: 1 << 20 });
    outgoing.setTimeout(PATIENCE_MS, () => outgoing.destroy(new Error(`no reply to ${method} ${path}`)));
    /** @type {Promise<http.IncomingMessage>} */
    const response = new Promise((resolve, reject) => outgoing.on("response", resolve).on("error", reject));
    const reply = response.then(
      async (incoming) => new Reply(incoming.statusCode ?? 0, incoming.headers, await text(incoming)),
    );
    return { outgoing, reply };
  }

  /**
   * Sends bytes that no HTTP library would, and returns all that comes back before Envoy closes.
   * @param {string | Buffer} bytes Should ask for `connection: close`. A character is a byte.
   */
  sendRaw(bytes) {
    const socket = net.connect(this.port, "127.0.0.1");
    socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error("no reply to a raw request")));
    socket.write(bytes, "latin1");
    return text(socket);
  }

  /** An HTTP/2 connection: for gRPC, and for many requests that all land on one worker. */
  async connectHttp2() {
    const options = { maxSessionMemory: 1000, peerMaxConcurrentStreams: 1 << 20, maxSendHeaderBlockLength: 1 << 20 };
    const session = http2.connect(`http://127.0.0.1:${this.port}`, options);
    await once(session, "remoteSettings");
    return new Http2Client(session);
  }
}

class Http2Client {
  /** @param {http2.ClientHttp2Session} session */
  constructor(session) {
    this.session = session;
  }

  /**
   * @param {Request} [request] Its headers cannot repeat.
   * @returns {Promise<Reply>}
   */
  async send(request = {}) {
    const { method = "GET", path = "/orders", host = HOST, body, trailers, signal } = request;
    const headers = {
      ":method": method,
      ":path": path,
      ":authority": host,
      ...Object.fromEntries(headerLines(request)),
    };
    const endStream = body === undefined && !trailers;
    const stream = this.session.request(headers, { endStream, waitForTrailers: Boolean(trailers), signal });
    stream.setTimeout(PATIENCE_MS, () => stream.destroy(new Error(`no reply to ${method} ${path}`)));
    if (trailers) stream.on("wantTrailers", () => stream.sendTrailers(trailers));
    if (!endStream) stream.end(body);
    // A draining Envoy can close a stream with neither a response nor an error.
    const lose = () => stream.emit("error", new Error(`${method} ${path} was closed with no response`));
    stream.once("close", () => stream.listenerCount("response") > 0 && lose());
    const [received] = await once(stream, "response");
    return new Reply(received[":status"], received, await text(stream));
  }

  close() {
    this.session.destroy();
  }
}
