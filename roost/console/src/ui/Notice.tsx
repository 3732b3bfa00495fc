import "./Notice.css";
import { CircleAlert, CircleCheck, Info, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";

const ICONS = { info: Info, good: CircleCheck, warning: TriangleAlert, bad: CircleAlert };

type NoticeProps = { tone?: keyof typeof ICONS; action?: ReactNode; children: ReactNode };

/** A message in the flow of the page. A string is shown as `ServerText`. */
export function Notice({ tone = "info", action, children }: NoticeProps) {
  const Icon = ICONS[tone];
  return (
    <div className={`notice ${tone}`} role={tone === "bad" ? "alert" : undefined}>
      <Icon />
      <div className="grow">
        {typeof children === "string" ? <ServerText text={children} /> : children}
      </div>
      {action}
    </div>
  );
}

/** What the console calls the operations that Roost's messages recommend. */
const PLACES = new Map([
  ["compactSession", "Compact"],
  ["createModelProvider", "Settings → Providers"],
  ["createSession", "New chat"],
  ["restartInstance", "Restart"],
  ["setCredential", "Settings → Credentials"],
  ["setEgressPolicy", "Egress"],
  ["startInstance", "Start"],
  ["updateInstanceConfig", "Config"],
]);

/** One of Roost's messages, with what it has in backticks set as code. */
export function ServerText({ text }: { text: string }) {
  return text.split(/`([^`\n]+)`/).map((part, index) => {
    if (index % 2 === 0) return part;
    const Element = PLACES.has(part) ? "strong" : "code";
    // biome-ignore lint/suspicious/noArrayIndexKey: the parts have no identity but their place
    return <Element key={index}>{PLACES.get(part) ?? part}</Element>;
  });
}
