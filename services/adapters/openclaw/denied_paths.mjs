// Loaded before OpenClaw checks or migrates a config. It looks for plugins at the config's paths,
// and would stop at one that it may not read. Such a path counts as absent instead.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

const exists = fs.existsSync;
fs.existsSync = (path) => {
  try {
    return exists(path);
  } catch {
    return false;
  }
};
syncBuiltinESMExports();
