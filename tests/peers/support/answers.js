import { until } from "../../support/wait.js";

/**
 * Sends a request until it has this outcome, and returns that reply.
 * @param {import("../../support/client.js").Client} client
 * @param {string | RegExp} outcome As `Reply.outcome` words it, or the error of a failed connection.
 * @param {import("../../support/client.js").Request} [request]
 */
export async function answers(client, outcome, request) {
  let last = "";
  const ask = async () => {
    const reply = await client.send(request).catch((error) => void (last = error.message));
    last = reply?.outcome ?? last;
    return (typeof outcome === "string" ? last === outcome : outcome.test(last)) ? reply : undefined;
  };
  return until(String(outcome), ask, 120_000).catch((error) => {
    throw new Error(`${error.message}; the last outcome was ${last}`);
  });
}
