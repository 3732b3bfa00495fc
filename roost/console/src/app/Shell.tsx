import "./Shell.css";
import {
  CalendarClock,
  ChartColumn,
  CloudOff,
  Inbox,
  MessageSquare,
  Server,
  Settings,
} from "lucide-react";
import { Suspense, useRef } from "react";
import { Link, useLocation } from "wouter";
import { useIsOnline } from "../api/connection";
import { useWaitingQueries, WaitingContext } from "../screens/inbox/waiting";
import { Count } from "../ui/Badge";
import { ErrorBoundary, Loading } from "../ui/States";
import { TitleCount } from "../ui/Title";
import { Screens } from "./Screens";
import { UserMenu } from "./UserMenu";
import { WorkspaceMenu } from "./WorkspaceMenu";

const SECTIONS = [
  { name: "chat", label: "Chat", icon: MessageSquare },
  { name: "inbox", label: "Inbox", icon: Inbox },
  { name: "fleet", label: "Fleet", icon: Server },
  { name: "automation", label: "Automation", icon: CalendarClock },
  { name: "usage", label: "Usage", icon: ChartColumn },
  { name: "settings", label: "Settings", icon: Settings },
];

/** The navigation, around the screen of the current address. */
export function Shell() {
  const [, section, openId] = useLocation()[0].split("/");
  const isOnline = useIsOnline();
  const waiting = useWaitingQueries();
  const unread = waiting.unread.filter(({ id }) => id !== openId);
  const main = useRef<HTMLElement>(null);
  return (
    <div className="shell">
      <header className="shell-top">
        <button type="button" className="button primary skip" onClick={() => main.current?.focus()}>
          Skip to the content
        </button>
        <WorkspaceMenu />
      </header>
      <nav className="shell-nav" aria-label="Sections">
        {SECTIONS.map(({ name, label, icon: Icon }) => (
          <Link key={name} href={`/${name}`} aria-current={name === section ? "page" : undefined}>
            <Icon />
            <span className="grow">{label}</span>
            {name === "chat" && <Count value={unread.length} of="unread" />}
            {name === "inbox" && <Count value={waiting.count} of="waiting" />}
          </Link>
        ))}
      </nav>
      <aside className="shell-user" aria-label="Account">
        <UserMenu />
      </aside>
      <main ref={main} tabIndex={-1}>
        <div role="status">
          {!isOnline && (
            <p className="offline">
              <CloudOff />
              Roost cannot be reached. This page catches up as soon as it is back.
            </p>
          )}
        </div>
        <WaitingContext value={waiting}>
          <TitleCount value={waiting.count}>
            <ErrorBoundary key={section}>
              <Suspense fallback={<Loading />}>
                <Screens />
              </Suspense>
            </ErrorBoundary>
          </TitleCount>
        </WaitingContext>
      </main>
    </div>
  );
}
