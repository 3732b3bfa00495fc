import { Link } from "wouter";
import { printable } from "../printable";
import type { TabProps } from "../shown";
import { addressOf, partsOf } from "./paths";

export function Breadcrumbs({ instance, path }: TabProps & { path: string }) {
  const parts = partsOf(path);
  return (
    <nav className="file-breadcrumbs" aria-label="Path">
      {["All files", ...parts].map((name, depth) => {
        const href = addressOf(instance.name, parts.slice(0, depth).join("/"));
        return (
          <span key={href}>
            <Link href={href} aria-current={depth === parts.length && "location"}>
              {printable(name)}
            </Link>
          </span>
        );
      })}
    </nav>
  );
}
