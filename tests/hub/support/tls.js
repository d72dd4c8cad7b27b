import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { newAuthority } from "../../deploy/support/https.js";
import { newFolder } from "./scratch.js";

/** The paths of a certificate for 127.0.0.1, of its key, and of a new authority that signed it. */
export async function loopbackCertificate() {
  const [authority, folder] = [await newAuthority(), newFolder()];
  const { cert, key } = await authority.certify("127.0.0.1");
  const paths = { cert: join(folder, "cert.pem"), key: join(folder, "key.pem"), authority: authority.path };
  writeFileSync(paths.cert, cert);
  writeFileSync(paths.key, key);
  return paths;
}
