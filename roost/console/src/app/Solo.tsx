import "./Solo.css";
import type { ReactNode } from "react";

export function Logo({ size }: { size: number }) {
  return <img src="/console/assets/icon.svg" alt="" width={size} height={size} />;
}

/** A screen without the navigation, for someone who has no workspace open. */
export function Solo({ title, children }: { title: string; children: ReactNode }) {
  return (
    <main className="solo">
      <title>{title}</title>
      <div className="card stack">
        <Logo size={40} />
        <h1>{title}</h1>
        {children}
      </div>
    </main>
  );
}
