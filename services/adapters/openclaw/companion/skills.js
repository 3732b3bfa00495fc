// Has OpenClaw read its skills again, once Roost has replaced their files. Its own watcher acts
// after a delay, and says so only 30 seconds later. No method of the gateway reaches this function.
import { readdirSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const REFRESH = "bumpSkillsSnapshotVersion";

function findRefresh() {
  const folder = join(dirname(realpathSync(process.argv[1])), "dist");
  const load = createRequire(join(folder, "index.js"));
  return readdirSync(folder)
    .filter((name) => name.startsWith("refresh-state-"))
    .flatMap((name) => Object.values(load(join(folder, name))))
    .find((each) => each?.name === REFRESH);
}

export function registerSkills(api) {
  api.registerGatewayMethod("roost.refreshSkills", ({ respond }) => {
    findRefresh()({ reason: "config-change" });
    respond(true, {});
  });
}
