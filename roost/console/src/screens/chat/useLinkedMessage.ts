import { useEffect, useEffectEvent } from "react";
import { useAddressState } from "../../ui/Search";
import { reportFailure } from "../../ui/Toasts";
import type { LiveConversation } from "./useConversation";

/** Goes to the message that the address names, and loads earlier ones until it is among them. */
export function useLinkedMessage({ data, loadEarlier }: LiveConversation, onFound: () => void) {
  const [id] = useAddressState("message");
  const isLoaded = !!data?.messages.some((message) => message.id === id);
  const before = id && !isLoaded ? data?.before : null;

  const lookFurther = useEffectEvent(() => loadEarlier().catch(reportFailure));
  useEffect(() => {
    if (before) void lookFurther();
  }, [before]);

  const reveal = useEffectEvent((element: HTMLElement) => {
    onFound();
    element.scrollIntoView({ block: "center" });
    element.animate({ backgroundColor: ["var(--warning-tint)", "transparent"] }, 2500);
  });
  useEffect(() => {
    const element = isLoaded && document.getElementById(id);
    if (element) reveal(element);
  }, [id, isLoaded]);
}
