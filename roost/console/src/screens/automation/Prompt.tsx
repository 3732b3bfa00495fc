import { useState } from "react";
import { Button } from "../../ui/Button";

/** What is shown at first: up to six lines, and 600 characters. */
const startOf = (text: string) =>
  [...text.slice(0, 1200)].slice(0, 600).join("").split("\n", 6).join("\n");

/** What an agent is asked, as plain text. A long one is folded. */
export function Prompt({ label = "Prompt", text }: { label?: string; text: string }) {
  const [isOpen, setIsOpen] = useState(false);
  const start = startOf(text);
  const isLong = start.length < text.trimEnd().length;
  return (
    <div>
      <p className="muted small">{label}</p>
      <p className="keep-lines">{isLong && !isOpen ? `${start.trimEnd()}…` : text}</p>
      {isLong && (
        <Button small variant="quiet" aria-expanded={isOpen} onClick={() => setIsOpen(!isOpen)}>
          {isOpen ? "Show less" : "Show all"}
        </Button>
      )}
    </div>
  );
}
