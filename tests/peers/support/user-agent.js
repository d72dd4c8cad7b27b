import assert from "node:assert/strict";

/** No login here takes more pages than this. */
const MAX_STEPS = 20;

/** Nothing listens here: a login ends when the provider redirects to it. */
export const REDIRECT_URI = "https://app.test/callback";

/** As much of a browser as a login needs: cookies, redirects and forms. */
export class UserAgent {
  /** @type {Map<string, string>} */
  #cookies = new Map();
  #answers;

  /** @param {Record<string, string>} [answers] What its user types into form fields of these names. */
  constructor(answers = {}) {
    this.#answers = answers;
  }

  /**
   * Goes on from a URL until the provider sends it back to the application.
   * @param {URL} url
   * @returns {Promise<URL>} The address that it was sent to.
   */
  async visit(url) {
    /** @type {URLSearchParams | undefined} */
    let form;
    for (let step = 0; step < MAX_STEPS; step++) {
      if (url.href.startsWith(REDIRECT_URI)) return url;
      const response = await this.#load(url, form);
      const [location, page] = [response.headers.get("location"), await response.text()];
      const action = /<form[^>]* action="([^"]*)"/.exec(page)?.[1]?.replaceAll("&amp;", "&");
      const next = location ?? action;
      assert.ok(next, `${url.pathname} leads nowhere: ${response.status} ${page.replace(/<[^>]*>|\s+/g, " ")}`);
      form = location ? undefined : this.#fill(page);
      url = new URL(next, url);
    }
    assert.fail(`the login did not end, and was last at ${url.pathname}`);
  }

  /**
   * @param {URL} url
   * @param {URLSearchParams} [form]
   */
  async #load(url, form) {
    assert.equal(url.hostname, "127.0.0.1", "a login stays on loopback");
    const cookie = [...this.#cookies].map((pair) => pair.join("=")).join("; ");
    const method = form ? "POST" : "GET";
    const response = await fetch(url, { method, body: form, headers: { cookie }, redirect: "manual" });
    for (const line of response.headers.getSetCookie()) {
      const [, name = "", value] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
      if (value) this.#cookies.set(name, value);
      else this.#cookies.delete(name);
    }
    return response;
  }

  /** @param {string} page */
  #fill(page) {
    const form = new URLSearchParams();
    for (const [input] of page.matchAll(/<input[^>]*>/g)) {
      const name = /\sname="([^"]*)"/.exec(input)?.[1];
      if (name) form.set(name, this.#answers[name] ?? /\svalue="([^"]*)"/.exec(input)?.[1] ?? "");
    }
    return form;
  }
}
