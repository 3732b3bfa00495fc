import "./Settings.css";
import { Lock } from "lucide-react";
import { Redirect, useLocation } from "wouter";
import { useSignedIn } from "../../app/viewer";
import { Page, Tabs } from "../../ui/Page";
import { Empty } from "../../ui/States";
import { Account } from "./Account";
import { AuditLog } from "./AuditLog";
import { Credentials } from "./Credentials";
import { People } from "./People";
import { Providers } from "./Providers";
import { Tokens } from "./Tokens";

const PARTS = [
  { href: "/settings/people", label: "People", Part: People, needs: "canManageMembers" },
  {
    href: "/settings/providers",
    label: "Providers",
    Part: Providers,
    needs: "canManageCredentials",
  },
  {
    href: "/settings/credentials",
    label: "Credentials",
    Part: Credentials,
    needs: "canManageCredentials",
  },
  { href: "/settings/audit", label: "Audit log", Part: AuditLog, needs: "canManage" },
  { href: "/settings/account", label: "Your account", Part: Account, needs: null },
  { href: "/settings/tokens", label: "API tokens", Part: Tokens, needs: null },
] as const;

export default function Settings() {
  const [path] = useLocation();
  const { viewerPermissions } = useSignedIn().workspace;
  const tabs = PARTS.filter(({ needs }) => !needs || viewerPermissions[needs]);
  const current = PARTS.find(({ href }) => `${path}/`.startsWith(`${href}/`));
  if (!current) return <Redirect replace to={tabs[0]?.href ?? "/"} />;
  return (
    <Page title="Settings" tabs={<Tabs label="Settings" tabs={tabs} />}>
      {tabs.includes(current) ? (
        <current.Part />
      ) : (
        <Empty icon={Lock} title="This is for the workspace's owners">
          Ask one of them to make the change for you.
        </Empty>
      )}
    </Page>
  );
}
