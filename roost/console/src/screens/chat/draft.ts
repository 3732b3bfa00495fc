import { useEffect, useState } from "react";
import { useSignedIn } from "../../app/viewer";

/** What is typed but not yet known to be stored. Sent twice under one `key`, it runs once. */
export type Draft = { text: string; key: string };

export function draftOf(text: string): Draft {
  return { text, key: crypto.getRandomValues(new Uint32Array(4)).join("-") };
}

/** State that outlasts a reload of this tab. */
export function usePromptDraft(name: string) {
  const storageKey = `roost.draft.${useSignedIn().viewer.id}.${name}`;
  const [draft, setDraft] = useState<Draft>(
    () => JSON.parse(sessionStorage.getItem(storageKey) ?? "null") ?? draftOf(""),
  );
  useEffect(() => {
    try {
      if (draft.text) sessionStorage.setItem(storageKey, JSON.stringify(draft));
      else sessionStorage.removeItem(storageKey);
    } catch {
      // The storage is full. The draft is still on the screen.
    }
  }, [storageKey, draft]);

  /** Empties the draft, also if the composer is about to leave the screen. */
  function clear() {
    sessionStorage.removeItem(storageKey);
    setDraft(draftOf(""));
  }

  return { draft, setDraft, clear };
}
