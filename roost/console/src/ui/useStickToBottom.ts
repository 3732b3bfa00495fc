import { useLayoutEffect, useRef, useState } from "react";

const NEAR_PX = 48;

/**
 * Keeps a scrolling element at its end while its only child grows, unless the user has scrolled
 * up. Returns the element's ref, whether it is at the end, and a function that goes there.
 */
export function useStickToBottom<Element extends HTMLElement>() {
  const ref = useRef<Element>(null);
  const sticks = useRef(true);
  const [isAtEnd, setIsAtEnd] = useState(true);

  useLayoutEffect(() => {
    const element = ref.current;
    if (!element?.firstElementChild) return;
    let lastTop = element.scrollTop;
    const onScroll = () => {
      // Content that grows also moves the end away, so only scrolling up lets go of it.
      const distance = element.scrollHeight - element.scrollTop - element.clientHeight;
      if (distance < NEAR_PX) sticks.current = true;
      else if (element.scrollTop < lastTop) sticks.current = false;
      lastTop = element.scrollTop;
      setIsAtEnd(sticks.current);
    };
    const observer = new ResizeObserver(() => {
      if (sticks.current) element.scrollTop = element.scrollHeight;
      onScroll();
    });
    observer.observe(element);
    observer.observe(element.firstElementChild);
    element.addEventListener("scroll", onScroll, { passive: true });
    return () => {
      observer.disconnect();
      element.removeEventListener("scroll", onScroll);
    };
  }, []);

  function goToEnd() {
    sticks.current = true;
    ref.current?.scrollTo({ top: ref.current.scrollHeight });
  }

  /** Stops following, as when the user unfolds something in order to read it. */
  function letGo() {
    sticks.current = false;
    // At the very top, a browser would not keep the view in place when content is put above it.
    if (ref.current) ref.current.scrollTop ||= 1;
  }

  return { ref, isAtEnd, goToEnd, letGo };
}
