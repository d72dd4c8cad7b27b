// Usage: node scripts/write-image.js MODULE FOLDER
// Writes the image that Istio pulls, as an OCI image layout: one layer that holds only plugin.wasm.
// The same module always gives the same digest.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Header } from "tar";

const TAR_BLOCK = 512;

const [modulePath, folder] = process.argv.slice(2);
if (!modulePath || !folder) {
  console.error("usage: node scripts/write-image.js MODULE FOLDER");
  process.exit(2);
}
const blobs = join(folder, "blobs", "sha256");

/** @param {Buffer} bytes */
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** @param {object} value */
const json = (value) => Buffer.from(JSON.stringify(value));

/**
 * An archive of one file, with no owner or time.
 * @param {string} path
 * @param {Buffer} content
 */
function archiveOf(path, content) {
  const header = Buffer.alloc(TAR_BLOCK);
  new Header({ path, type: "File", size: content.length, mode: 0o644, uid: 0, gid: 0, mtime: new Date(0) }).encode(
    header,
  );
  // The content fills whole blocks, and two empty ones end the archive.
  return Buffer.concat([header, content], (1 + Math.ceil(content.length / TAR_BLOCK) + 2) * TAR_BLOCK);
}

/**
 * Stores a blob, and returns its descriptor.
 * @param {string} type The end of its media type.
 * @param {Buffer} bytes
 */
function store(type, bytes) {
  const hash = sha256(bytes);
  writeFileSync(join(blobs, hash), bytes);
  return { mediaType: `application/vnd.oci.image.${type}`, digest: `sha256:${hash}`, size: bytes.length };
}

const layer = archiveOf("plugin.wasm", readFileSync(modulePath));
const config = {
  // The format demands a platform. The module runs on any, and Istio does not look.
  architecture: "amd64",
  os: "linux",
  config: {
    Labels: { "org.opencontainers.image.title": "tokengate", "org.opencontainers.image.licenses": "Apache-2.0" },
  },
  rootfs: { type: "layers", diff_ids: [`sha256:${sha256(layer)}`] },
};

mkdirSync(blobs, { recursive: true });
const manifest = store(
  "manifest.v1+json",
  json({
    schemaVersion: 2,
    mediaType: "application/vnd.oci.image.manifest.v1+json",
    config: store("config.v1+json", json(config)),
    layers: [store("layer.v1.tar+gzip", gzipSync(layer, { level: 9 }))],
  }),
);
writeFileSync(join(folder, "oci-layout"), json({ imageLayoutVersion: "1.0.0" }));
writeFileSync(join(folder, "index.json"), json({ schemaVersion: 2, manifests: [manifest] }));

console.log(`Wrote ${folder}, with the digest ${manifest.digest}. To publish it:

  skopeo copy --preserve-digests oci:${folder} docker://REGISTRY/tokengate:TAG`);
