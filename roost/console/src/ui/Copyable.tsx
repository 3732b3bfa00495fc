import "./Copyable.css";
import { CopyButton } from "./Button";

/** A value to be taken elsewhere, such as an address or a new secret. */
export function Copyable({ label, text }: { label: string; text: string }) {
  return (
    <figure className="copyable" aria-label={label}>
      <figcaption>{label}</figcaption>
      <div>
        <pre className="grow">{text}</pre>
        <CopyButton text={text} label={`Copy the ${label.toLowerCase()}`} />
      </div>
    </figure>
  );
}
