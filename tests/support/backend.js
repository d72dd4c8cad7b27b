import { LoopbackServer } from "./server.js";

/** Marks a response as the backend's own, so that no local reply is taken for a pass. */
export const ECHO_HEADER = "x-echo";

/** Answers every request with a JSON copy of it. */
export class Backend extends LoopbackServer {
  /** How many requests have reached it, finished or not. */
  count = 0;
  /** @type {string[]} Their targets; set it to `[]` now and then in a long run. */
  urls = [];

  constructor() {
    super((request, response) => {
      response.writeHead(200, { "content-type": "application/json", [ECHO_HEADER]: "1" });
      response.end(JSON.stringify(request));
    });
    this.onHeaders((request) => {
      this.count += 1;
      this.urls.push(request.url ?? "");
    });
  }

  static start() {
    return new Backend().listen();
  }
}
