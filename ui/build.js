// Bundles src into the folder that the server embeds. With --check it only compares.
import { build } from "esbuild";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";

const outdir = "../internal/api/ui/dist";
const banner = "/* Code generated from ui/ by `npm run build`. DO NOT EDIT. Licences: licenses.txt */";

const { outputFiles, metafile } = await build({
  entryPoints: { app: "src/main.tsx" },
  outdir,
  bundle: true,
  minify: true,
  format: "esm",
  target: ["chrome123", "firefox120", "safari17.5"],
  banner: { js: banner, css: banner },
  legalComments: "none",
  metafile: true,
  write: false,
});

function licence(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = files.sort().map((file) => readFileSync(join(folder, file), "utf8").trim());
  // An Apache-licensed package with no copy of its own is covered by the copy that another brings.
  if (texts.length === 0 && license !== "Apache-2.0") throw new Error(`${name} has no licence file`);
  return [`== ${name} ${version} (${license}) ==`, ...texts].join("\n\n");
}

const packages = Object.keys(metafile.inputs).flatMap(
  (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
);
const licences = ["Onset's web UI includes these libraries.", ...[...new Set(packages)].sort().map(licence)];

const files = new Map(outputFiles.map((file) => [basename(file.path), file.text]));
files.set("licenses.txt", licences.join("\n\n\n") + "\n");
files.set("icon.svg", readFileSync("src/icon.svg", "utf8"));

for (const [name, text] of files) {
  const path = join(outdir, name);
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (!existsSync(path) || readFileSync(path, "utf8") !== text) {
    console.error(`${path} is out of date. Run "npm run build" in ui/ and commit the result.`);
    process.exitCode = 1;
  }
}
