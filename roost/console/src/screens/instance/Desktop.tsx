import { ExternalLink, Monitor, MonitorOff, RotateCw } from "lucide-react";
import { useState } from "react";
import { Button, ButtonLink } from "../../ui/Button";
import { Empty } from "../../ui/States";
import type { TabProps } from "./shown";
import { WhenRunning } from "./WhenRunning";

export function Desktop({ instance }: TabProps) {
  const { desktopUrl } = instance;
  return (
    <WhenRunning instance={instance} purpose="to show its desktop">
      {desktopUrl ? (
        <DesktopFrame url={desktopUrl} />
      ) : (
        <Empty icon={MonitorOff} title="This instance has no desktop">
          Its image does not run a display.
        </Empty>
      )}
    </WhenRunning>
  );
}

/** Connects on request, since the desktop then takes the keyboard and keeps the instance awake. */
function DesktopFrame({ url }: { url: string }) {
  const [connection, setConnection] = useState(0);
  return (
    <div className="stack instance-fill">
      <div className="page-heading">
        <p className="grow muted">The agent’s browser. You share its mouse and keyboard.</p>
        <div className="row">
          {connection > 0 && (
            <Button icon={RotateCw} onClick={() => setConnection(connection + 1)}>
              Reconnect
            </Button>
          )}
          <ButtonLink isOutside icon={ExternalLink} href={url} target="_blank">
            Open in a new tab
          </ButtonLink>
        </div>
      </div>
      <div className="instance-pane">
        {connection ? (
          <iframe key={connection} className="instance-pane-content" title="Desktop" src={url} />
        ) : (
          <Empty
            icon={Monitor}
            title="The desktop is ready"
            action={
              <Button variant="primary" onClick={() => setConnection(1)}>
                Connect
              </Button>
            }
          >
            It takes all keys until you click outside it, or go to your browser’s address bar.
          </Empty>
        )}
      </div>
    </div>
  );
}
