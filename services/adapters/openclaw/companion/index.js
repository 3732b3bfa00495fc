// What Roost needs of every instance, and OpenClaw has no setting for.
import { registerBriefings } from "./briefings.js";
import { registerCallers } from "./callers.js";
import { keepCatalogOffline } from "./catalog.js";
import { registerSkills } from "./skills.js";

export default {
  id: "roost-companion",
  register(api) {
    registerBriefings(api);
    registerCallers(api);
    registerSkills(api);
    if (api.registrationMode === "full") keepCatalogOffline();
  },
};
