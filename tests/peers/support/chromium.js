import { chromium } from "playwright-core";
import { PATIENCE_MS } from "../../support/wait.js";
import { fetched, scratchFolder } from "./peer.js";

/** A headless Chromium that can reach nothing but loopback. */
export async function startChromium() {
  const args = [
    ["--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"],
    ["--disable-background-networking", "--disable-component-update", "--disable-sync"],
    ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  ].flat();
  const noBus = `unix:path=${scratchFolder()}/no-bus`;
  const env = { ...process.env, DBUS_SYSTEM_BUS_ADDRESS: noBus, DBUS_SESSION_BUS_ADDRESS: noBus };
  return chromium.launch({ executablePath: await fetched("chromium-path"), args, env, timeout: 3 * PATIENCE_MS });
}
