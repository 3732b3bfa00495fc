import { useEffect, useSyncExternalStore } from "react";
import { BehaviorSubject } from "rxjs";
import { useSignedIn } from "../../../app/viewer";
import { toast } from "../../../ui/Toasts";

/** An unsaved text, and the saved version that it was begun from. */
export type Draft<Base> = { base: Base; text: string };

// In memory only, since a config or a file can hold secrets.
const drafts = new BehaviorSubject<Record<string, Draft<unknown>>>({});

addEventListener("beforeunload", (event) => {
  if (Object.keys(drafts.value).length) event.preventDefault();
});

function subscribe(notify: () => void) {
  const subscription = drafts.subscribe(notify);
  return () => subscription.unsubscribe();
}

/** Keeps an edit of `saved` while the user goes to other screens, and warns before the page closes. */
export function useDraft<Base extends { text: string }>(name: string, saved: Base) {
  const key = `${useSignedIn().viewer.id} ${name}`;
  const current = () => drafts.value[key] as Draft<Base> | undefined;
  const draft = useSyncExternalStore(subscribe, current);

  function set(next: Draft<Base> | undefined) {
    const { [key]: _, ...others } = drafts.value;
    drafts.next(next && next.text !== next.base.text ? { ...others, [key]: next } : others);
  }

  useEffect(
    () => () => {
      if (drafts.value[key])
        toast("Your unsaved changes are kept until you close or reload this page.");
    },
    [key],
  );

  return {
    draft,
    text: draft?.text ?? saved.text,
    edit: (text: string) => set({ base: current()?.base ?? saved, text }),
    /** Goes on from the version that is saved now, with this text. */
    rebase: (text: string) => set({ base: saved, text }),
    /** Ends the draft after `sent` was saved as `result`, unless the user has typed on meanwhile. */
    settle(sent: string, result: Base) {
      const text = current()?.text ?? sent;
      set(text === sent ? undefined : { base: result, text });
    },
    discard: () => set(undefined),
  };
}
