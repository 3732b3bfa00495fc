// GraphiQL's storage. Only the page's looks are kept in the browser. Tabs, variables, headers and
// the history stay in memory, since passwords and keys are typed into them.
const PREFIX = "graphiql:";
const LOOKS = ["theme", "visiblePlugin", "docExplorerFlex", "editorFlex", "secondaryEditorFlex"];
const OLD_IDS = ["instanceId", "sessionId", "turnId"];

const isKept = (key) => LOOKS.includes(key.slice(PREFIX.length));
const keptKeys = () => Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));

export function openStorage() {
  // Remove what earlier releases stored.
  for (const key of keptKeys()) if (!isKept(key)) localStorage.removeItem(key);
  for (const key of OLD_IDS) sessionStorage.removeItem(key);

  const items = new Map(keptKeys().map((key) => [key, localStorage.getItem(key)]));
  return {
    getItem: (key) => items.get(key) ?? null,
    setItem(key, value) {
      items.set(key, value);
      if (isKept(key)) localStorage.setItem(key, value);
    },
    removeItem(key) {
      items.delete(key);
      localStorage.removeItem(key);
    },
    clear() {
      for (const key of items.keys()) this.removeItem(key);
    },
    get length() {
      return items.size;
    },
  };
}
