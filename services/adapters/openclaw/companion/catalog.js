// After each start, OpenClaw fetches its marketplace's list of plugins. Its loader has an offline
// mode that no setting reaches, so the loader's module is wrapped as it is imported.
import { registerHooks } from "node:module";

const LOADER_MODULE = /\/official-external-plugin-catalog-hosted-[\w-]+\.mjs$/;
const LOADER = "loadHostedOfficialExternalPluginCatalogEntries";
const INSTALLED = Symbol.for("roost.offline-catalog");

export function keepCatalogOffline() {
  globalThis[INSTALLED] ??= registerHooks({
    load(url, context, loadNext) {
      if (!LOADER_MODULE.test(url)) return loadNext(url, context);
      setImmediate(() => globalThis[INSTALLED].deregister());
      const original = JSON.stringify(`${url}?original`);
      const source = `
        export * from ${original};
        import { ${LOADER} as load } from ${original};
        export const ${LOADER} = (options) => load({ ...options, offline: true });`;
      return { format: "module", source, shortCircuit: true };
    },
  });
}
