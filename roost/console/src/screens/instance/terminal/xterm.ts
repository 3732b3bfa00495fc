import "@xterm/xterm/css/xterm.css";
import { FitAddon } from "@xterm/addon-fit";
import { Terminal } from "@xterm/xterm";
import { nonce } from "../../../ui/nonce";

const SCROLLBACK_LINES = 10_000;

/** Runs `action` while new style elements get the nonce. xterm.js ignores its own override for one. */
function withNonce(action: () => void) {
  const create = document.createElement.bind(document);
  document.createElement = (tag: string) =>
    Object.assign(create(tag), tag === "style" && { nonce });
  try {
    action();
  } finally {
    Reflect.deleteProperty(document, "createElement");
  }
}

/** Opens xterm.js in an element, and keeps it at that element's size until `close`. */
export function openXterm(element: HTMLElement) {
  const { fontFamily, color, backgroundColor } = getComputedStyle(element);
  const terminal = new Terminal({
    fontFamily,
    fontSize: 13,
    lineHeight: 1.15,
    minimumContrastRatio: 4.5,
    scrollback: SCROLLBACK_LINES,
    theme: { foreground: color, background: backgroundColor, cursor: color },
    linkHandler: { activate: () => {} }, // a program's link could show one address and open another
  });
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  withNonce(() => terminal.open(element));
  // Shift+Tab is left to the browser, as the way out by keyboard.
  terminal.attachCustomKeyEventHandler(({ key, shiftKey }) => !(key === "Tab" && shiftKey));
  fit.fit();
  const observer = new ResizeObserver(() => fit.fit());
  observer.observe(element);
  function close() {
    observer.disconnect();
    terminal.dispose();
  }
  return { terminal, close };
}
