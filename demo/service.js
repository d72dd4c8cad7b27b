// Usage: node demo/service.js provider|backend|tour
// One part of the demo on its own, for a Docker Compose container.
import { startBackend, startProvider } from "./servers.js";
import { takeTour } from "./tour.js";

const { INTROSPECTION_SECRET, PROVIDER_ADDRESS } = process.env;

switch (process.argv[2]) {
  case "provider":
    if (!INTROSPECTION_SECRET) throw new Error("set INTROSPECTION_SECRET, to the same value as for the gateway");
    await startProvider(INTROSPECTION_SECRET, PROVIDER_ADDRESS);
    break;
  case "backend":
    await startBackend();
    break;
  case "tour":
    await takeTour();
    break;
  default:
    console.error("usage: node demo/service.js provider|backend|tour");
    process.exitCode = 2;
}
