// Bundles src/ into dist/. Roost runs this in its cache, on a copy of the sources.
import { copyFile, readdir, readFile, writeFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";

const { metafile } = await build({
  entryPoints: ["src/main.tsx"],
  outdir: "dist/assets",
  entryNames: "[name]-[hash]",
  bundle: true,
  splitting: true,
  minify: true,
  metafile: true,
  format: "esm",
  jsx: "automatic",
  // Under "worker", the Markdown parser decodes entities by a table instead of through innerHTML.
  conditions: ["worker", "module", "production"],
  define: { "process.env.NODE_ENV": '"production"' },
  logLevel: "error",
});

const [script, { cssBundle }] = Object.entries(metafile.outputs).find(
  ([, output]) => output.entryPoint === "src/main.tsx",
);
const page = (await readFile("src/index.html", "utf8"))
  .replace("{script}", script.replace("dist", "/console"))
  .replace("{styles}", cssBundle.replace("dist", "/console"));
await writeFile("dist/index.html", page);
await copyFile("src/icon.svg", "dist/assets/icon.svg");

for (const name of await readdir("dist/assets")) {
  await writeFile(`dist/assets/${name}.gz`, gzipSync(await readFile(`dist/assets/${name}`)));
}
