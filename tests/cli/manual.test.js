// Keeps the manual and the checked-in schema in step with the code.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import Ajv from "ajv";
import { parseAllDocuments } from "yaml";
import { ROOT, tokengate } from "./command.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const pages = ["README.md", "SECURITY.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter(
  (name) => name.endsWith(".md"),
);
const schema = JSON.parse(read("tokengate.schema.json"));
const fitsSchema = new Ajv().compile(schema);

/** The names of all settings. */
function settings(part) {
  const own = Object.entries(part.properties ?? {}).flatMap(([name, inner]) => [name, ...settings(inner)]);
  const inner = [part.anyOf, part.items, part.additionalProperties, Object.values(part.definitions ?? {})];
  return [...own, ...inner.flat().filter(Boolean).flatMap(settings)];
}

/** The names in backticks in the first column of a page's tables. */
const tableKeys = (page) =>
  [...read(page).matchAll(/^\| (`[^|]+`) \|/gm)].flatMap(([, cell]) => cell.match(/[^`, ]+/g));

test("the checked-in schema is the command's", async () => {
  assert.deepEqual(schema, JSON.parse((await tokengate(["schema"])).stdout));
});

test("the schema refuses what the filter refuses", () => {
  const provider = { issuer: "https://idp.test", audience: "api" };
  assert.ok(fitsSchema({ providers: provider }));
  for (const wrong of [{ audiense: "a" }, { audience: [] }, { clock_skew_seconds: 1.5 }, { algorithms: "none" }]) {
    assert.ok(!fitsSchema({ providers: [{ ...provider, ...wrong }] }), JSON.stringify(wrong));
  }
});

test("the configuration page has every setting, and no other", () => {
  const known = new Set(settings(schema));
  const page = read("docs/configuration.md");
  assert.deepEqual(
    [...known].filter((name) => !page.includes(`\`${name}\``) && !page.includes(`{${name}:`)),
    [],
  );
  assert.deepEqual(
    tableKeys("docs/configuration.md").filter((name) => !known.has(name) && !name.startsWith("x-auth-")),
    [],
  );
});

test("the pages list every refusal code and every preset", () => {
  assert.deepEqual(tableKeys("docs/refusals.md").sort(), schema.properties.responses.propertyNames.enum.toSorted());
  assert.deepEqual(tableKeys("docs/providers.md"), schema.definitions.Provider.properties.preset.enum);
});

test("every configuration in the manual loads, and fits the schema", async () => {
  const blocks = pages.flatMap((page) =>
    [...read(page).matchAll(/```yaml\n([^]*?)```/g)].map(([, text]) => ({ page, text })),
  );
  const configurations = blocks.filter(({ text }) => /^providers:/m.test(text));
  assert.ok(configurations.length > 15);
  for (const { page, text } of configurations) {
    const { status, stderr } = await tokengate(["check", "-", "--without-secrets"], { input: text });
    assert.equal(status, 0, `${page}: ${stderr}`);
    assert.ok(fitsSchema(parseAllDocuments(text)[0].toJS()), `${page}: ${JSON.stringify(fitsSchema.errors)}`);
  }
});

test("every link within the manual leads somewhere", () => {
  const anchor = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
  for (const page of pages) {
    for (const [link, path, fragment] of read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${link}`);
      if (!fragment) continue;
      const anchors = [...read(target).matchAll(/^#+ (.*)/gm)].map(([, heading]) => anchor(heading));
      assert.ok(anchors.includes(fragment), `${page}: ${link}`);
    }
  }
});
