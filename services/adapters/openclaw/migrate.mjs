// Applies OpenClaw's own migrations to a config: `migrate.mjs PACKAGE FILE`.
// `openclaw doctor --fix` would do the same, but it also starts services and takes half a minute.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const NAME = "applyLegacyDoctorMigrations";
const [folder, file] = [join(process.argv[2], "dist"), process.argv[3]];

async function findMigration() {
  for (const name of readdirSync(folder).filter((each) => each.startsWith("io.snapshot-"))) {
    if (!readFileSync(join(folder, name), "utf8").includes(`function ${NAME}(`)) continue;
    const exported = await import(pathToFileURL(join(folder, name)));
    return Object.values(exported).find((each) => each?.name === NAME);
  }
  throw new Error(`This OpenClaw has no ${NAME}`);
}

let report;
try {
  const config = JSON.parse(readFileSync(file, "utf8"));
  const { next, changes, warnings = [] } = (await findMigration())(config, {});
  report = { config: next ?? config, changes: [...changes, ...warnings] };
  // OpenClaw moves these records to its database. Roost has none of the plugins that they list.
  if (report.config.plugins?.installs !== undefined) {
    delete report.config.plugins.installs;
    report.changes.push("Removed plugins.installs. The plugins that it lists are not installed.");
  }
} catch (error) {
  report = { error: { message: String(error) } };
}
process.stdout.write(JSON.stringify(report), () => process.exit());
